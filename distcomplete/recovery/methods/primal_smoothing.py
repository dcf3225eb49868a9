"""Nesterov's smoothing: one of two nonsmooth functions gives way to its Moreau envelope."""

from __future__ import annotations

from typing import Unpack

from numpy.typing import ArrayLike

from distcomplete.recovery.methods.fista import fista
from distcomplete.recovery.prox import Envelope, Prox
from distcomplete.recovery.running import MethodOptions, Result


def primal_smoothing(
    f: Prox, g: Prox, x0: ArrayLike, *, mu: float, **options: Unpack[MethodOptions]
) -> Result:
    """Minimise Envelope(f, μ) + g by FISTA. For f = ‖·‖₁ the envelope is Huber's function.

    If f has Lipschitz constant G, the answer is within μG²/2 of the least f + g.
    """
    return fista(Envelope(f, mu), g, x0, **options)
