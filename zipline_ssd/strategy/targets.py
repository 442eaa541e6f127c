"""Each sector's target weight, and the bounds around it."""

from dataclasses import dataclass

import numpy as np

from zipline_ssd.data.sector_names import gics_sector
from zipline_ssd.errors import DataError
from zipline_ssd.strategy.index.implied import ImpliedWeights, implied_weights
from zipline_ssd.strategy.window import Window, once_a_window
from zipline_ssd.text import some_of

# Table 1 of Valle and Beasley: the S&P 500 on 9 October 2023, in percent.
_PAPER_PERCENT = {
    "Information Technology": 26.0,
    "Health Care": 14.5,
    "Financials": 12.9,
    "Consumer Discretionary": 9.9,
    "Industrials": 8.6,
    "Communication Services": 8.2,
    "Consumer Staples": 7.4,
    "Energy": 4.5,
    "Utilities": 2.9,
    "Materials": 2.6,
    "Real Estate": 2.5,
}

# Misfits above which implied weights are reported as poor, and are not chosen by "auto".
_POOR_FIT = 0.01
_NO_FIT = 0.25


@dataclass(frozen=True)
class Targets:
    """An entry for each of a window's ``sectors``; the data's own bounds are NaN if not given."""

    method: str
    weights: np.ndarray
    own_lower: np.ndarray
    own_upper: np.ndarray
    notes: tuple[str, ...]

    def bounds(self, band: float) -> tuple[np.ndarray, np.ndarray]:
        """``(1 - band)`` and ``(1 + band)`` times the targets, but for the data's own bounds."""
        # fmin and fmax pass over NaN. A bound of the data's wins where the band would cross it.
        lower = np.fmin((1 - band) * self.weights, self.own_upper)
        upper = np.fmax((1 + band) * self.weights, self.own_lower)
        lower = np.where(np.isnan(self.own_lower), lower, self.own_lower)
        upper = np.where(np.isnan(self.own_upper), upper, self.own_upper)
        return lower.clip(0, 1), upper.clip(0, 1)


@once_a_window
def choose_targets(window: Window, method: str) -> Targets:
    """Targets by ``method``. A sector with no eligible stock is left out, and the rest rescaled."""
    table = window.market.subsets
    present = table.index.isin(window.sectors)
    target, lower, upper = table[["target", "lower", "upper"]].to_numpy(dtype=float).T
    notes: list[str] = []
    if table.empty:
        return Targets("none", target, lower, upper, ())
    if method == "auto":
        method, weights = _automatic(window, target, (lower + upper) / 2, notes)
    elif method == "implied":
        weights = _noted(implied_weights(window), notes)
    else:
        weights = _paper(window) if method == "paper" else _count(window)
    if not present.all():
        parts, outcome = ~window.whole, "left out"
        # Sectors that overlap have no total to keep.
        if weights[present & parts].sum() > 0 and not window.overlapping:
            factor = np.nansum(weights[parts]) / weights[present & parts].sum()
            weights = np.where(parts, weights * factor, weights)
            outcome = "left out, and the other targets rescaled"
        notes.append(f"No eligible stock in {some_of(table.index[~present])}: {outcome}.")
    return Targets(method, weights[present], lower[present], upper[present], tuple(notes))


def _automatic(
    window: Window, target: np.ndarray, middle: np.ndarray, notes: list[str]
) -> tuple[str, np.ndarray]:
    given = ~np.isnan(target)
    if (given | ~np.isnan(middle)).all():
        return "data", np.where(given, target, middle)
    method, weights = "count", _count(window)
    if fit := _usable_fit(window):
        method, weights = "implied", _noted(fit, notes)
    if not given.any():
        return method, weights
    parts = ~window.whole
    rest = np.nansum(weights[parts & ~given])
    if rest > 0 and not window.overlapping:
        left = max(np.nansum(weights[parts]) - target[parts & given].sum(), 0.0)
        weights = np.where(parts, weights * left / rest, weights)
    return f"data and {method}", np.where(given, target, weights)


def _usable_fit(window: Window) -> ImpliedWeights | None:
    """The implied weights, if the indices allow them."""
    market = window.market
    built = {
        symbol in market.source.built_indices
        for symbol in [market.benchmark.name, *market.subsets["benchmark"]]
    }
    # A supplied index is no sum of built ones, nor the other way round.
    if len(built) > 1 or len(window.unclassified):
        return None
    try:
        fit = implied_weights(window)
    except DataError:
        return None
    return fit if fit.misfit <= _NO_FIT else None


def _noted(fit: ImpliedWeights, notes: list[str]) -> np.ndarray:
    """The fit's weights, with a note if they are poor."""
    if fit.misfit > _POOR_FIT:
        notes.append(
            f"The implied targets fit poorly: the sector indices leave {fit.misfit:.1%} of the "
            "market's changes unexplained, as happens across a reclassification."
        )
    return fit.weights


def _paper(window: Window) -> np.ndarray:
    names = window.market.subsets.index[~window.whole]
    matched = [gics_sector(name) for name in names]
    unusable = [
        name
        for name, sector in zip(names, matched, strict=True)
        if sector is None or matched.count(sector) > 1
    ]
    if unusable:
        raise DataError(
            f"The paper's targets are for the eleven GICS sectors, and {some_of(unusable)} cannot "
            "be matched to one each. Rename them, or set targets to auto, implied or count."
        )
    percent = np.array([_PAPER_PERCENT[sector] for sector in matched if sector])
    weights = np.ones(len(window.whole))
    weights[~window.whole] = percent / percent.sum()
    return weights


def _count(window: Window) -> np.ndarray:
    sizes = np.array([len(tickers) for tickers in window.members.values()])
    return sizes / max(window.returns.shape[1], 1)
