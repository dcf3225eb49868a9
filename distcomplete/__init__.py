"""Completion of large, partly observed matrices on Zarr and Dask."""
