"""Moved."""

from distcomplete.ingest.files.limits import *  # noqa: F403
