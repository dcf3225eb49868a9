"""Files and frames to batches of entries."""
