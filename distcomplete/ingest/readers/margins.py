"""Moved."""

from distcomplete.ingest.layouts.margins import *  # noqa: F403
