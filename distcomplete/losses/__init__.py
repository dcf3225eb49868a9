"""What an entry's error costs. A new loss is a class with the three methods of `Loss`."""
