"""Linear algebra over row blocks: randomized SVD, thresholding, and Gaussian factors."""
