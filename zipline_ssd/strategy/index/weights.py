"""The index's weights that a decision works with: the data's, or else an estimate."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipline_ssd.data.market import MOST_UNPRICED, known_weights
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError
from zipline_ssd.strategy.index.implied import fit_to_stocks, implied_weights
from zipline_ssd.strategy.window import Window, once_a_window

# Index weights and scores of a greater age are old.
QUARTER = pd.Timedelta(days=92)
ESTIMATED = Diagnostic(
    "estimated-index-weights",
    "The data gives no index weights, so they were estimated from past prices. The large ones come "
    "out well, and the small ones are rough. In a data folder, an index_weights table replaces "
    "them.",
)


@dataclass(frozen=True, eq=False)
class IndexWeights:
    """``weights`` sum to 1; ``source`` is ``data`` or ``estimated``.

    ``ineligible`` is the share of the index that cannot be bought that day. ``diagnostics``
    are for a decision that depends on these weights.
    """

    weights: pd.Series
    source: str
    ineligible: float
    diagnostics: tuple[Diagnostic, ...]


@once_a_window
def given_weights(window: Window) -> IndexWeights | None:
    """The data's weights, if it has any by the window's date."""
    if (known := known_weights(window.market, window.date)) is None:
        return None
    ineligible = known.unpriced + (1 - known.unpriced) * _ineligible(window, known.weights)
    found = _out_of_reach(window, known.weights * (1 - known.unpriced), ineligible)
    if window.date - known.as_of > QUARTER:
        text = (
            f"The index weights of {known.as_of:%Y-%m-%d} are over a quarter old, and miss the "
            "changes to the index since. Add newer ones to the index_weights table."
        )
        found = (Diagnostic("old-index-weights", text), *found)
    return IndexWeights(known.weights, "data", ineligible, found)


@once_a_window
def index_weights(window: Window) -> IndexWeights:
    """The data's weights, or else an estimate."""
    if given := given_weights(window):
        return given
    if (fit := fit_to_stocks(window)) is None:
        raise DataError(
            f"On {window.date:%Y-%m-%d} the data has no index weights, and the market index "
            f"{window.market.benchmark.name} has no changes from which to estimate them. Add an "
            "index_weights table, or start later."
        )
    weights = _with_implied_sectors(window, fit.weights)
    weights = weights[weights > 0]
    ineligible = _ineligible(window, weights)
    found = (ESTIMATED, *_out_of_reach(window, weights, ineligible))
    return IndexWeights(weights, "estimated", ineligible, found)


def _out_of_reach(window: Window, weights: pd.Series, ineligible: float) -> tuple[Diagnostic, ...]:
    if ineligible <= MOST_UNPRICED:
        return ()
    cause, remedy = "has no eligible price", "Supply those stocks' closes, for the whole lookback."
    excluded = weights[weights.index.isin(window.excluded)].sum()
    if excluded and ineligible - excluded <= MOST_UNPRICED:
        cause = "is outside the universe, or excluded"
        remedy = "Widen the universe, or exclude less, to stay nearer the index."
    text = f"Over {MOST_UNPRICED:.0%} of the index {cause}, so it cannot be held. {remedy}"
    return (Diagnostic("index-partly-out-of-reach", text, size=ineligible),)


def _with_implied_sectors(window: Window, weights: pd.Series) -> pd.Series:
    """Sector indices may know the sectors' totals better than the stocks do."""
    implied = None if window.market.subsets.empty else implied_weights(window)
    if implied is None or implied.poor or implied.fitted_to == "stocks" or len(window.unclassified):
        return weights
    values = weights.to_numpy().copy()
    parts = ~window.whole & ~np.isnan(implied.weights)
    for own, total in zip(
        window.in_sectors(weights.index)[parts], implied.weights[parts], strict=True
    ):
        shares = values[own] if values[own].any() else np.ones(own.sum())
        values[own] = total * shares / shares.sum()
    return pd.Series(values / values.sum(), weights.index)


def _ineligible(window: Window, weights: pd.Series) -> float:
    return float(weights.to_numpy()[window.positions(weights.index) < 0].sum())
