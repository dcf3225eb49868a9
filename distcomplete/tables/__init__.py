"""Filling the holes of a table. Start at `fill.py`."""
