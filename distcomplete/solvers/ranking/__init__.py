"""The fit to implicit feedback. `model/ranker.py` states what it fits."""
