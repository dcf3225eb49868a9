"""Moved."""

from distcomplete.ingest.formats.cells import *  # noqa: F403
