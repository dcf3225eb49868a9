"""What an entry's error costs. A new loss is a class like `Robust`."""
