"""Moved."""

from distcomplete.ingest.layouts.side_table import *  # noqa: F403
