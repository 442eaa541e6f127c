"""Sector weights of the market index, recovered from past index levels alone."""

from dataclasses import dataclass

import numpy as np

from zipline_ssd.errors import DataError
from zipline_ssd.model.solving.nearest_point import shortest_mix
from zipline_ssd.strategy.window import Window


@dataclass(frozen=True)
class ImpliedWeights:
    """A weight for each of the market's sectors, NaN where it has no index over the window.

    ``misfit`` is the size of what the fit leaves unexplained, relative to the market's changes.
    """

    weights: np.ndarray
    misfit: float


def fitted_changes(sectors: int) -> int:
    """How many daily changes the fit uses. More would more often span a reclassification."""
    return max(20, sectors + 9)


def implied_weights(window: Window) -> ImpliedWeights:
    """Fit the market's daily changes to the sectors', with weights that sum to 1.

    An index holds fixed numbers of shares, so it is a fixed sum of its sector indices. With every
    series divided by its level today, the coefficients are today's weights.
    """
    market = window.market
    changes = fitted_changes(len(market.subsets))
    sectors = window.recent(market.sector_indices, changes).to_numpy()
    whole = window.recent(market.benchmark, changes).to_numpy()
    complete = ~np.isnan(sectors).any(axis=0) & ~window.whole
    needed = market.subsets.index.isin(window.sectors) & ~window.whole
    if window.overlapping:
        raise _not_implied(window, "the sectors overlap")
    if np.isnan(whole).any() or (needed & ~complete).any():
        raise _not_implied(window, f"an index lacks some of its last {changes + 1} levels")
    parts = np.diff(sectors[:, complete] / sectors[-1, complete], axis=0)
    total = np.diff(whole / whole[-1])
    if not total.any() or np.linalg.matrix_rank(parts) < parts.shape[1]:
        raise _not_implied(window, "the indices' recent changes do not tell the sectors apart")
    # With weights that sum to 1 the residual is (parts - total) @ weights.
    residuals = (parts - total[:, None]) / np.linalg.norm(total)
    fitted = shortest_mix(residuals)
    weights = np.full(len(complete), np.nan)
    weights[complete], weights[window.whole] = fitted, 1.0
    return ImpliedWeights(weights, float(np.linalg.norm(residuals @ fitted)))


def _not_implied(window: Window, reason: str) -> DataError:
    return DataError(
        f"Sector targets cannot be implied on {window.date:%Y-%m-%d}: {reason}. Set targets to "
        "count, or give targets in a subsets table."
    )
