"""First-order methods, each written once for any function of `recovery.prox`."""

from distcomplete.recovery.methods.admm import admm
from distcomplete.recovery.methods.backward_backward import (
    alternating_projections,
    backward_backward,
)
from distcomplete.recovery.methods.barzilai_borwein import barzilai_borwein
from distcomplete.recovery.methods.bregman import bregman
from distcomplete.recovery.methods.dual_smoothing import linearized_bregman
from distcomplete.recovery.methods.fista import fista
from distcomplete.recovery.methods.primal_dual import primal_dual
from distcomplete.recovery.methods.primal_smoothing import primal_smoothing
from distcomplete.recovery.methods.proppa import proppa
from distcomplete.recovery.methods.proximal_gradient import proximal_gradient
from distcomplete.recovery.methods.proximal_point import proximal_point

__all__ = [
    "admm",
    "alternating_projections",
    "backward_backward",
    "barzilai_borwein",
    "bregman",
    "fista",
    "linearized_bregman",
    "primal_dual",
    "primal_smoothing",
    "proppa",
    "proximal_gradient",
    "proximal_point",
]
