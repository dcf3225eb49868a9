"""What a model keeps of its regressions on features."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from distcomplete.linalg.inference import Prior

if TYPE_CHECKING:
    from distcomplete.features.encoding import Encoding

Array = np.ndarray


class SideFeatures(NamedTuple):
    """Of one side. Each field is an array, or None if the fit had no use for it."""

    # The user's features, and the numbers that they give an id without entries.
    encoding: Array | None = None  # JSON
    coefficients: Array | None = None
    intercept: Array | None = None
    # The prior of an id, given its features. A row's mean is `prior_mean`, plus its line of the
    # table `prior_means`, plus what its pattern adds through the columns' table `implied`.
    prior_mean: Array | None = None
    prior_precision: Array | None = None
    prior_coefficients: Array | None = None  # give `prior_means` from the user's features
    count_slopes: Array | None = None  # of the logarithm of the count

    @classmethod
    def among(cls, arrays: dict[str, Any], prefix: str) -> SideFeatures:
        return cls(*(arrays.get(prefix + name) for name in cls._fields))

    def named(self, prefix: str) -> dict[str, Array]:
        return {prefix + name: own for name, own in self._asdict().items() if own is not None}

    @property
    def prior(self) -> Prior | None:
        if self.prior_mean is None or self.prior_precision is None:
            return None
        return Prior(self.prior_mean, self.prior_precision)

    def with_encoding(self, encoding: Encoding) -> SideFeatures:
        text = json.dumps(encoding.to_json()).encode()
        return self._replace(encoding=np.frombuffer(text, np.uint8))

    def decoded(self) -> Encoding | None:
        from distcomplete.features.encoding import Encoding

        stored = self.encoding
        return None if stored is None else Encoding.from_json(json.loads(stored.tobytes()))

    def for_tasks(self) -> SideFeatures:
        return SideFeatures(prior_mean=self.prior_mean, prior_precision=self.prior_precision)
