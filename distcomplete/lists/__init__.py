"""Lists: query → candidates → scores → rules → top N. Start with `by_relevance.py`."""
