"""Convex functions and sets. Each gives its value as `f(x)` and its prox as `f.prox(x, step)`."""

from distcomplete.recovery.prox.base import Prox
from distcomplete.recovery.prox.calculus import Conjugate, ElasticNet, Envelope
from distcomplete.recovery.prox.norms import L1, L12, Nuclear, PSDTrace
from distcomplete.recovery.prox.sets import AffineSet, Box, L1Ball, L2Ball
from distcomplete.recovery.prox.smooth import Huber, LeastSquares, Quadratic, SquaredNorm

__all__ = [
    "L1",
    "L12",
    "AffineSet",
    "Box",
    "Conjugate",
    "ElasticNet",
    "Envelope",
    "Huber",
    "L1Ball",
    "L2Ball",
    "LeastSquares",
    "Nuclear",
    "PSDTrace",
    "Prox",
    "Quadratic",
    "SquaredNorm",
]
