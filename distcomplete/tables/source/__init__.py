"""The table as it came, and as it goes back: a file, a frame or an array."""
