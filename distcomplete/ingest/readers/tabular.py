"""Moved."""

from distcomplete.ingest.formats.tabular import *  # noqa: F403
