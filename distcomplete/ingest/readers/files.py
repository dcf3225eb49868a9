"""Moved."""

from distcomplete.ingest.files.folders import *  # noqa: F403
from distcomplete.ingest.files.streams import *  # noqa: F403
