"""Hold-outs by time and by last event, for a fit and for its evaluation."""

from __future__ import annotations

from datetime import UTC, datetime
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

from distcomplete.blocked.observations import Observations
from distcomplete.core.errors import InputError, warn
from distcomplete.core.options import one_of
from distcomplete.ingest.holdout import divide
from distcomplete.solvers.options import SPLITS, USUAL_HOLDOUT

if TYPE_CHECKING:
    from distributed import Client

RANDOM, TIME, LAST = SPLITS
FLATTERS = (
    "a random hold-out of events with times misjudges lists. It flatters them where the fit has "
    "seen what came later, and is unfair to them where it asks for the past; for the figure that "
    "the next period will give, use --split time"
)


class HeldOut(NamedTuple):
    """Which entries of a source to score."""

    share: float | None  # None for all
    split: str

    @classmethod
    def checked(cls, share: float | None, split: str | None, fitted: dict[str, Any]) -> HeldOut:
        """What is not given is as in the fit, whose options these are."""
        if share is not None and not (isinstance(share, Real) and 0 < share < 1):
            raise InputError(f"holdout is a share between 0 and 1, not {share!r}")
        own, left_out = fitted.get("split", RANDOM), fitted["holdout"]
        if split is None:
            split = RANDOM if share is None else own
        elif one_of(*SPLITS).checked("split", split) != RANDOM:
            share = share or left_out or USUAL_HOLDOUT
        if share and (split != own or (share > left_out and split != LAST)):
            before, now = (f" by {each}" * (each != RANDOM) for each in (own, split))
            warn(
                f"the model was fitted with a holdout of {left_out:g}{before}, so a holdout of "
                f"{share:g}{now} may include entries that it was fitted on"
            )
        return cls(share, split)

    def of(
        self, observations: Observations, client: Client | None
    ) -> tuple[Observations, float | None, dict[str, Any]]:
        """The entries, the random hold-out still to be taken of them, and facts that name them."""
        if self.split == RANDOM:
            return observations, self.share, {}
        _, test, cut = divide(observations, self.split, self.share or USUAL_HOLDOUT, client)
        dated = bool(observations.events and observations.events.dated)
        when = {} if cut is None else {"cut": cut, "after": moment(cut, dated)}
        return test, None, {"split": self.split, **when}


def moment(time: float, dated: bool) -> str:
    """For people. A time that is `dated` is in Unix seconds."""
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S}" if dated else f"{time:.15g}"
