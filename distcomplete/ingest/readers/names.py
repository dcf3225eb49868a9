"""Moved."""

from distcomplete.ingest.formats.names import *  # noqa: F403
