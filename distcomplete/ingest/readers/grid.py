"""Moved."""

from distcomplete.ingest.layouts.wide import *  # noqa: F403
