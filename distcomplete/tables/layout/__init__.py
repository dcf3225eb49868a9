"""What a table holds: numbers, categories, times and totals."""
