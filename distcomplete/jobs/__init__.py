"""Scheduled jobs: ingest, fit, judge and publish, safely and unattended."""
