"""Dask: graphs, clusters, failures, signals and checkpoints. It knows no mathematics."""
