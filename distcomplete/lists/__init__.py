"""Lists: query → candidates → scores → rules → top N. `pipeline.py` is that way."""
