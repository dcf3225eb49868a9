"""Refinement by variational Bayes: it removes the shrinkage, and gives uncertainty."""
