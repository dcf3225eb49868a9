"""The options of a fit: keywords of `fit`, flags of the command and keys of a job file.

Only the standard library is imported here, so that `--help` answers at once.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

from distcomplete.errors import InputError
from distcomplete.iteration.driver import Limits
from distcomplete.iteration.momentum import RESET_RULES

SOLVERS = (
    "svt",
    "proppa",
    "admm",
    "linearized-bregman",
    "accelerated-bregman",
    "bregman",
    "modified-bregman",
    "accelerated-lagrangian",
)
_LINEARIZED = ("linearized-bregman", "accelerated-bregman")


def _option(default: Any, help: str, **metadata: Any) -> Any:
    """Metadata: `type`, `choices`, `repeat`, `least` (else positive) and `solvers` (else all)."""
    return field(default=default, metadata={"help": help, **metadata})


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """None leaves the choice to the solver."""

    solver: str = _option("svt", "the method (default: svt)", choices=SOLVERS)
    max_rank: int | None = _option(None, "the largest rank allowed", type=int, least=0)
    tol: float | None = _option(None, "the solver's relative tolerance", type=float, least=0)
    max_iter: int = _option(2000, "stop after this many iterations (default: 2000)", type=int)
    max_seconds: float | None = _option(None, "stop after this much time", type=float)
    seed: int = _option(0, "the seed of the random sketches (default: 0)", type=int, least=0)
    holdout: float = _option(
        0.0, "leave this share of the entries out, and score the model on it", type=float, least=0
    )
    refine: bool | None = _option(
        None, "end with variational Bayes (default: for svt, where it helps)", type=bool
    )
    biases: bool | None = _option(
        None, "fit a mean, and row and column biases (default: for svt)", type=bool
    )
    balance: bool | None = _option(
        None, "weight the nuclear norm by entry counts (default: for svt)", type=bool
    )
    clip: bool | None = _option(
        None, "keep predictions in the training range (default: for svt on noisy data)", type=bool
    )
    penalty: float | None = _option(
        None, "λ, in the units of the values (default: chosen from the data)", type=float
    )
    rank_rule: str = _option(
        "geometric",
        "when every singular value computed is kept: double their number, or compute all",
        choices=("geometric", "full"),
        solvers=SOLVERS[1:],
    )
    decay: float = _option(
        1.0, "γ in λ = penalty/iteration^γ (default: 1)", type=float, least=0, solvers=("proppa",)
    )
    alpha: float | None = _option(
        None,
        "α, in the units of the values (default: 5 times the estimated spectral norm)",
        type=float,
        solvers=_LINEARIZED,
    )
    step: float = _option(
        1.0, "the dual step, as a multiple of 1/α (default: 1)", type=float, solvers=_LINEARIZED
    )
    reset: str | None = _option(
        None,
        "when to drop the momentum, and how (default: gradient-restart)",
        choices=RESET_RULES,
        solvers=("accelerated-bregman",),
    )
    reset_intervals: tuple[int, ...] | None = _option(
        None,
        "the iterations between resets, for a schedule rule",
        type=int,
        repeat=True,
        solvers=("accelerated-bregman",),
    )
    quadratic: float = _option(
        0.0,
        "μ, to minimise ‖X‖_* + (μ/2)‖X‖² (default: 0)",
        type=float,
        least=0,
        solvers=("bregman", "modified-bregman", "accelerated-lagrangian"),
    )

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            if value is None and option.default is None:
                continue
            object.__setattr__(self, option.name, _checked(option.name, value, option.metadata))
            solvers = option.metadata.get("solvers", SOLVERS)
            if self.solver not in solvers and getattr(self, option.name) != option.default:
                raise InputError(
                    f"{option.name} is an option of {', '.join(solvers)}, not of {self.solver}"
                )
        if self.holdout >= 1:
            raise InputError(f"holdout is a share below 1, not {self.holdout}")

    @property
    def limits(self) -> Limits:
        return Limits(self.max_iter, self.max_seconds)


def _checked(name: str, value: Any, metadata: Any) -> Any:
    """The value as a plain Python one, which JSON can hold."""
    if metadata.get("repeat"):
        if isinstance(value, str) or not hasattr(value, "__iter__"):
            raise InputError(f"{name} must be a list, not {value!r}")
        return tuple(_checked(name, item, {**metadata, "repeat": False}) for item in value)
    if "choices" in metadata:
        if value not in metadata["choices"]:
            raise InputError(f"unknown {name} {value!r}; use {', '.join(metadata['choices'])}")
        return str(value)
    kind = metadata["type"]
    if kind is bool:
        if value not in (True, False):
            raise InputError(f"{name} must be true or false, not {value!r}")
        return bool(value)
    if isinstance(value, bool) or not isinstance(value, Integral if kind is int else Real):
        raise InputError(
            f"{name} must be {'an integer' if kind is int else 'a number'}, not {value!r}"
        )
    number, least = kind(value), metadata.get("least")
    if not math.isfinite(number) or (number <= 0 if least is None else number < least):
        bound = "positive" if least is None else f"at least {least}"
        raise InputError(f"{name} must be finite and {bound}, not {value}")
    return number
