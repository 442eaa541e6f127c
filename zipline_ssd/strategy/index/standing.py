"""How a portfolio stands to its index."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from zipline_ssd.strategy.index.risk import risk_model, tilt_scores
from zipline_ssd.strategy.index.weights import IndexWeights
from zipline_ssd.strategy.window import Window

_LARGEST = 10


@dataclass(frozen=True, eq=False)
class Standing:
    """``weights`` are by ticker, and what they lack of 1 is cash."""

    window: Window
    weights: pd.Series
    index: IndexWeights

    @property
    def forecast(self) -> float:
        """The annual tracking error."""
        risk = risk_model(self.window)
        return risk.forecast(self.weights.reindex(risk.tickers, fill_value=0.0))

    @property
    def active_share(self) -> float:
        """Half the L1 distance from the index, which is what the two do not have in common."""
        index = self.index.weights.reindex(self.weights.index, fill_value=0.0)
        return float(1 - np.minimum(self.weights.to_numpy(), index.to_numpy()).sum())

    def to_record(self) -> dict[str, Any]:
        ours, index = self.weights.align(self.index.weights, fill_value=0.0)
        active = (ours - index).to_numpy()

        def largest(sizes: np.ndarray) -> list[list[Any]]:
            # Under a cap many tie, and the larger stocks say more than the first in the alphabet.
            places = np.lexsort((-index.to_numpy(), -sizes.round(7)))[:_LARGEST]
            return [
                [ours.index[k], float(ours.iat[k]), float(index.iat[k])]
                for k in places[sizes[places] > 0]
            ]

        return {
            "active_share": self.active_share,
            "index_weights": self.index.source,
            "index_ineligible": self.index.ineligible,
            "overweights": largest(active),
            "underweights": largest(-active),
            **{
                f"active_{name}": float((scores * self.weights).sum() - of_index)
                for name, (scores, of_index) in tilt_scores(self.window).items()
            },
        }


UNKNOWN = dict.fromkeys(
    (
        *("active_share", "index_weights", "index_ineligible", "overweights", "underweights"),
        *("active_beta", "active_size"),
    )
)
