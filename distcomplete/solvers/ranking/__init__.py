"""The fit to implicit feedback. `lists/ranker.py` states what it fits."""
