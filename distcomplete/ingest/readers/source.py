"""Moved."""

from distcomplete.ingest.files.folders import *  # noqa: F403
from distcomplete.ingest.formats.detect import *  # noqa: F403
from distcomplete.ingest.layouts.detect import *  # noqa: F403  # noqa: F403
