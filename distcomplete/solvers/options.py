"""The options of a fit: keywords of `fit`, flags of the command and keys of a job file.

Only the standard library is imported here, so that `--help` answers at once.
"""

from __future__ import annotations

from dataclasses import dataclass, fields

from distcomplete.core.errors import InputError
from distcomplete.core.options import (
    BOOLEAN,
    NOT_NEGATIVE,
    POSITIVE,
    check_fields,
    number,
    one_of,
    option,
    whole,
)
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
SPLITS = "random", "time", "last"
USUAL_HOLDOUT = 0.1  # where a split is named without one
_LINEARIZED = ("linearized-bregman", "accelerated-bregman")
_FOR_VALUES = ("biases", "balance", "clip", "penalty")
_SHARE = number("a share, at least 0 and below 1", lambda share: 0 <= share < 1)


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """None leaves the choice to the solver."""

    solver: str = option("svt", one_of(*SOLVERS), "the method (default: svt)")
    feedback: str = option(
        "auto",
        one_of("auto", "explicit", "implicit"),
        "explicit: values to predict; implicit: clicks or counts, to rank columns by "
        "(default: implicit for two columns of ids, or equal values)",
    )
    max_rank: int | None = option(None, whole(0), "the largest rank allowed")
    tol: float | None = option(None, NOT_NEGATIVE, "the solver's relative tolerance")
    max_iter: int = option(2000, whole(1), "stop after this many iterations (default: 2000)")
    max_seconds: float | None = option(None, POSITIVE, "stop after this much time")
    seed: int = option(0, whole(0), "the seed of the random sketches (default: 0)")
    holdout: float = option(
        0.0, _SHARE, "leave this share of the entries out, and score the model on it"
    )
    split: str = option(
        "random",
        one_of(*SPLITS),
        "what the hold-out takes: entries at random (the default), the latest events, or each "
        "row's last",
    )
    lists: bool = option(
        False, BOOLEAN, "for ratings: also fit and keep what lists by relevance need"
    )
    refine: bool | None = option(
        None,
        BOOLEAN,
        "end with variational Bayes, or on implicit feedback add weighted least squares "
        "(default: for svt, where it helps)",
    )
    biases: bool | None = option(
        None, BOOLEAN, "fit a mean, and row and column biases (default: for svt)"
    )
    balance: bool | None = option(
        None, BOOLEAN, "weight the nuclear norm by entry counts (default: for svt)"
    )
    clip: bool | None = option(
        None, BOOLEAN, "keep predictions in the training range (default: for svt on noisy data)"
    )
    penalty: float | None = option(
        None, POSITIVE, "λ, in the units of the values (default: chosen from the data)"
    )
    loss: str = option(
        "auto",
        one_of("auto", "squared", "robust"),
        "robust gives wild values little weight (default: robust only where there are some)",
        solvers=SOLVERS[:1],
    )
    rank_rule: str = option(
        "geometric",
        one_of("geometric", "full"),
        "when every singular value computed is kept: double their number, or compute all",
        solvers=SOLVERS[1:],
    )
    decay: float = option(
        1.0, NOT_NEGATIVE, "γ in λ = penalty/iteration^γ (default: 1)", solvers=("proppa",)
    )
    alpha: float | None = option(
        None,
        POSITIVE,
        "α, in the units of the values (default: 5 times the estimated spectral norm)",
        solvers=_LINEARIZED,
    )
    step: float | None = option(
        None,
        POSITIVE,
        "the dual step, as a multiple of 1/α (default: from the share of entries seen)",
        solvers=_LINEARIZED,
    )
    reset: str | None = option(
        None,
        one_of(*RESET_RULES),
        "when to drop the momentum, and how (default: gradient-restart)",
        solvers=("accelerated-bregman",),
    )
    reset_intervals: tuple[int, ...] | None = option(
        None,
        whole(1).repeated(),
        "the iterations between resets, for a schedule rule",
        solvers=("accelerated-bregman",),
    )
    quadratic: float = option(
        0.0,
        NOT_NEGATIVE,
        "μ, to minimise ‖X‖_* + (μ/2)‖X‖² (default: 0)",
        solvers=("bregman", "modified-bregman", "accelerated-lagrangian"),
    )

    def __post_init__(self) -> None:
        check_fields(self)
        if self.step == 1 and self.solver not in _LINEARIZED:  # 0.1.0's default, so all took it.
            object.__setattr__(self, "step", None)
        if self.split != "random" and not self.holdout:
            object.__setattr__(self, "holdout", USUAL_HOLDOUT)
        for each in fields(self):
            solvers = each.metadata.get("solvers", SOLVERS)
            if self.solver not in solvers and getattr(self, each.name) != each.default:
                raise InputError(
                    f"{each.name} is an option of {', '.join(solvers)}, not of {self.solver}"
                )
        if self.feedback == "implicit" and (others := self.only_for_values()):
            raise InputError(
                f"{others[0]}={getattr(self, others[0])!r} is for fitting values, not for implicit "
                "feedback such as pairs of ids; leave it out, or say --feedback explicit"
            )

    def only_for_values(self) -> list[str]:
        """The options given that have no meaning on implicit feedback."""
        given = {name: getattr(self, name) is not None for name in _FOR_VALUES}
        given |= {"solver": self.solver != "svt", "max_rank": self.max_rank == 0}
        given["loss"] = self.loss != "auto"
        return [name for name in given if given[name]]

    @property
    def limits(self) -> Limits:
        return Limits(self.max_iter, self.max_seconds)
