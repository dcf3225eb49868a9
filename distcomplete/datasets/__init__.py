"""Generated rating matrices, and public ones fetched from their publishers."""
