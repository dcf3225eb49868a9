"""Singular value thresholding on noisy data: it finds the subspace, the rank and λ."""
