"""Moved."""

from distcomplete.ingest.formats.arrays import *  # noqa: F403
from distcomplete.ingest.formats.detect import *  # noqa: F403
from distcomplete.ingest.formats.frames import *  # noqa: F403
