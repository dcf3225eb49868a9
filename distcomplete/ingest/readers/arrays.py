"""Moved."""

from distcomplete.ingest.formats.arrays import *  # noqa: F403
