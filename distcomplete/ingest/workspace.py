"""Moved."""

from distcomplete.ingest.reading import *  # noqa: F403
