"""Moved."""

from distcomplete.ingest.formats.tabular import *  # noqa: F403
from distcomplete.ingest.layouts.evidence import *  # noqa: F403
from distcomplete.ingest.layouts.roles import *  # noqa: F403
