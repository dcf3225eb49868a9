"""Moved."""

from distcomplete.ingest.formats.detect import *  # noqa: F403
from distcomplete.ingest.formats.heading import *  # noqa: F403
