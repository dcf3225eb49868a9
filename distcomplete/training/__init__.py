"""What a model keeps of its training data: the ids, tables by id, and which entries it saw."""
