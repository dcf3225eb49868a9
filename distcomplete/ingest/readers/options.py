"""Moved."""

from distcomplete.ingest.options import *  # noqa: F403
