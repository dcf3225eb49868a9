"""Moved."""

from distcomplete.ingest.files.lakes import *  # noqa: F403
