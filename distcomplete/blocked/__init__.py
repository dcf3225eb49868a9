"""The matrix in blocks: its entries, its ids, the sampling operator and hold-out splits."""
