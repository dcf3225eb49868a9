"""Observations, models and checkpoints on disk or in object storage."""
