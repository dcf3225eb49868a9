"""What a model keeps of the user's features, to place an id that has no entries."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from distcomplete.features.encoding import FeatureEncoding


class ColdStart(NamedTuple):
    """The regression of one side's numbers on its features."""

    encoding: np.ndarray  # JSON, as bytes
    coefficients: np.ndarray
    intercept: np.ndarray
    bounds: np.ndarray | None = None  # of the bias that it predicts

    @classmethod
    def of(
        cls, encoding: FeatureEncoding, coefficients: np.ndarray, intercept: np.ndarray
    ) -> ColdStart:
        text = json.dumps(encoding.to_json()).encode()
        return cls(np.frombuffer(text, np.uint8), coefficients, intercept)

    def decoded(self) -> FeatureEncoding:
        from distcomplete.features.encoding import FeatureEncoding

        return FeatureEncoding.from_json(json.loads(self.encoding.tobytes()))


ColdStarts = tuple[ColdStart | None, ColdStart | None]  # of the rows, and of the columns
