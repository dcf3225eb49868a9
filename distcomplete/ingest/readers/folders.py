"""Moved."""

from distcomplete.ingest.files.folders import *  # noqa: F403
