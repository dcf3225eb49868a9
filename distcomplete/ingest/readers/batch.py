"""Moved."""

from distcomplete.ingest.batch import *  # noqa: F403
