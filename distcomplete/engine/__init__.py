"""Row blocks at work: Dask graphs over them, the sampling operator, and its Numba kernels."""
