"""The parts of a model, as 0.1.0 pickled them."""

from distcomplete.model.factorization import Factorization as Parameters
from distcomplete.model.factorization import Side, Units

__all__ = ["Parameters", "Side", "Units"]
