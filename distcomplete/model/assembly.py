from distcomplete.model.factorization import NOISY

__all__ = ["NOISY"]
