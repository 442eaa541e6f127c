"""The index's weights, by stock and by sector: the data's, or else recovered from past prices."""

from dataclasses import dataclass
from statistics import median_low

import numpy as np
import pandas as pd
from scipy.linalg import cho_factor, cho_solve

from zipline_ssd.data.market import MOST_UNPRICED, known_weights
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError
from zipline_ssd.model.solving.nearest_point import shortest_mix
from zipline_ssd.strategy.window import (
    MOST_RETURNS,
    Window,
    history,
    index_symbols,
    on_one_thread,
    once_a_window,
)

# Index weights and scores of a greater age are old.
QUARTER = pd.Timedelta(days=92)

# Exact parts leave less than this unexplained, but across a change of members. Funds leave more.
EXACT_MISFIT = 0.01
_PERIODS_JUDGED = 6
# Days beyond one a sector, so that noise cannot pass for an exact sum.
_SPARE_CHANGES = 4
# The pull towards equal weights, relative to the size of a stock's changes.
_RIDGE = 0.3
_PASSES = 3
_MOST_STEPS = 50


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
    found = []
    if window.date - known.as_of > QUARTER:
        text = (
            f"The index weights of {known.as_of:%Y-%m-%d} are over a quarter old, and miss the "
            "changes to the index since. Add newer ones to the index_weights table."
        )
        found.append(Diagnostic("old-index-weights", text))
    return _with_reach(window, known.weights, "data", found, known.unpriced)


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
    text = (
        "The data gives no index weights, so they were estimated from past prices. The large ones "
        "come out well, and the small ones are rough. In a data folder, an index_weights table "
        "replaces them."
    )
    found = [Diagnostic("estimated-index-weights", text)]
    return _with_reach(window, weights[weights > 0], "estimated", found)


def _with_reach(
    window: Window, weights: pd.Series, source: str, found: list[Diagnostic], unpriced: float = 0.0
) -> IndexWeights:
    """With how much of the index cannot be held. ``weights`` are of all but its ``unpriced``."""
    values, priced = weights.to_numpy(), 1 - unpriced
    ineligible = unpriced + priced * float(values[window.positions(weights.index) < 0].sum())
    if ineligible > MOST_UNPRICED:
        cause = "has no eligible price"
        remedy = "Supply those stocks' closes, for the whole lookback."
        excluded = priced * values[weights.index.isin(window.excluded)].sum()
        if excluded and ineligible - excluded <= MOST_UNPRICED:
            cause = "is outside the universe, or excluded"
            remedy = "Widen the universe, or exclude less, to stay nearer the index."
        text = f"Over {MOST_UNPRICED:.0%} of the index {cause}, so it cannot be held. {remedy}"
        found = [*found, Diagnostic("index-partly-out-of-reach", text, size=ineligible)]
    return IndexWeights(weights, source, ineligible, tuple(found))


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


@dataclass(frozen=True)
class ImpliedWeights:
    """A weight for each of the market's sectors, NaN where it has no index over the window.

    ``misfit`` is the size of what the fit leaves unexplained, relative to the market's changes.
    ``fitted_to`` is ``parts``, if the sector indices add up to the market index; and otherwise
    ``indices`` or ``stocks``.
    """

    weights: np.ndarray
    misfit: float
    fitted_to: str

    @property
    def poor(self) -> bool:
        """Whether exact parts failed to add up, as they do across a reclassification."""
        return self.fitted_to == "parts" and self.misfit > EXACT_MISFIT


def fitted_changes(sectors: int) -> int:
    """How many daily changes exact parts need. More would more often span a reclassification."""
    return max(20, sectors + 9)


@once_a_window
def implied_weights(window: Window) -> ImpliedWeights | None:
    """The sectors' weights, unless they overlap or the market index's recent levels tell nothing.

    An index holds fixed numbers of shares, so it is a fixed sum of its sector indices, and a few
    days reveal the sum. Sector funds are capped and noisy, so a few days would fit the noise. Then
    a year is fitted, to the sector indices or to the stocks, whichever explains more.
    """
    changes = fitted_changes(len(window.members))
    levels = _levels(window)
    if window.overlapping or np.isnan(levels[-changes - 1 :, -1]).any():
        return None
    latest = recent_fit(window)
    if latest and _are_exact_parts(window, levels, latest.misfit):
        return latest
    return yearly_fit(window)


def yearly_fit(window: Window) -> ImpliedWeights | None:
    """The fit that is right for sector funds, and steady across a reclassification."""
    levels = _levels(window)
    needed = np.append(_needed(window), True)
    gaps = np.flatnonzero(np.isnan(levels[:, needed]).any(axis=1))
    since_gaps = levels[gaps.max(initial=-1) + 1 :]
    fits = [_fit(window, since_gaps, "indices")] if recent_fit(window) else []
    if stocks := fit_to_stocks(window):
        weights = window.in_sectors(stocks.weights.index) @ stocks.weights.to_numpy()
        fits.append(ImpliedWeights(weights, stocks.misfit, "stocks"))
    return min(filter(None, fits), key=lambda fit: fit.misfit, default=None)


@once_a_window
def recent_fit(window: Window) -> ImpliedWeights | None:
    """The fit that is right for exact parts."""
    return _fit(window, _levels(window)[-fitted_changes(len(window.members)) - 1 :], "parts")


def has_mixed_indices(window: Window) -> bool:
    """Whether some indices were supplied and some built. Neither kind is a sum of the other."""
    market = window.market
    return len({symbol in market.source.built_indices for symbol in index_symbols(market)}) > 1


@once_a_window
def _levels(window: Window) -> np.ndarray:
    """Days by the sectors' indices, then the market's."""
    market, changes = window.market, max(MOST_RETURNS, fitted_changes(len(window.members)))
    return np.column_stack(
        [window.recent(table, changes) for table in (market.sector_indices, market.benchmark)]
    )


def _needed(window: Window) -> np.ndarray:
    return window.market.subsets.index.isin(window.sectors) & ~window.whole


def _are_exact_parts(window: Window, levels: np.ndarray, misfit: float) -> bool:
    """Judged on several periods: one may span a reclassification, or suit the funds by chance."""
    market = window.market
    if misfit <= EXACT_MISFIT / 10:
        return True
    if has_mixed_indices(window):
        return False
    if market.benchmark.name in market.source.built_indices:
        return True
    # Frequent changes of members spoil every long period, but between them the sum is exact.
    between = min(_misfits(window, levels, len(window.members) + _SPARE_CHANGES), default=1.0)
    periods = _misfits(window, levels, fitted_changes(len(window.members)))
    return between <= EXACT_MISFIT / 100 or median_low(periods or [misfit]) <= EXACT_MISFIT


def _misfits(window: Window, levels: np.ndarray, changes: int) -> list[float]:
    """Of the latest periods of so many changes."""
    ends = range(len(levels), changes, -changes)[:_PERIODS_JUDGED]
    fits = (_fit(window, levels[end - changes - 1 : end], "parts") for end in ends)
    return [fit.misfit for fit in fits if fit]


def _fit(window: Window, levels: np.ndarray, fitted_to: str) -> ImpliedWeights | None:
    """With every series divided by its last level, the coefficients are that day's weights."""
    sectors, whole = levels[:, :-1], levels[:, -1]
    complete = ~np.isnan(sectors).any(axis=0) & ~window.whole
    if np.isnan(whole).any() or (_needed(window) & ~complete).any() or not complete.any():
        return None
    parts = np.diff(sectors[:, complete] / sectors[-1, complete], axis=0)
    total = np.diff(whole / whole[-1])
    if not total.any() or np.linalg.matrix_rank(parts) < parts.shape[1]:
        return None
    # With weights that sum to 1 the residual is (parts - total) @ weights.
    residuals = (parts - total[:, None]) / np.linalg.norm(total)
    fitted = shortest_mix(residuals)
    weights = np.full(len(complete), np.nan)
    weights[complete], weights[window.whole] = fitted, 1.0
    return ImpliedWeights(weights, float(np.linalg.norm(residuals @ fitted)), fitted_to)


@dataclass(frozen=True, eq=False)
class StockFit:
    """``misfit`` is the size of what is left unexplained, relative to the index's returns."""

    weights: pd.Series
    misfit: float


@once_a_window
@on_one_thread()
def fit_to_stocks(window: Window) -> StockFit | None:
    """Fit the index's returns to its members'; None if it has none to fit.

    There are usually more stocks than days, so a ridge picks among the fits. Index weights are
    very uneven, so each pass pulls less on the stocks that the last one found to be large.
    """
    past = history(window)
    returns, tickers = past.returns[:, past.members], past.tickers[past.members]
    known = ~np.isnan(past.index)
    index = np.where(known, past.index, returns.mean(axis=1) if returns.size else 0.0)
    if not index[known].any() or tickers.empty:
        return None
    # An index holds fixed shares, so a past weight is today's with the drift since then undone.
    drift = np.cumprod(((1 + index[:, None]) / (1 + returns))[::-1], axis=0)[::-1]
    parts, index = (returns * drift)[known], index[known]
    ridge = _RIDGE * max(np.median(np.linalg.norm(parts, axis=0)), np.linalg.norm(index))
    count = parts.shape[1]
    weights = np.full(count, 1 / count)
    for _ in range(_PASSES):
        weights = _ridge_fit(parts / ridge, index / ridge, (count * weights + 1) / 2, weights > 0)
    misfit = np.linalg.norm(parts @ weights - index) / np.linalg.norm(index)
    return StockFit(pd.Series(weights, tickers), float(misfit))


def _ridge_fit(
    parts: np.ndarray, whole: np.ndarray, freedom: np.ndarray, held: np.ndarray
) -> np.ndarray:
    """Minimise ``|parts @ w - whole|^2 + sum((w - 1/n)^2 / freedom)`` over long-only portfolios.

    Newton's method on the dual, which has an unknown a day and not a stock, starting from the
    stocks ``held``. SciPy's ``nnls`` gives the same weights in many times the time.
    """
    equal = 1 / parts.shape[1]
    parts, whole = np.vstack([parts, np.ones(len(held))]), np.append(whole, 1.0)
    # The last equation, that the weights sum to 1, is the only one without slack.
    slack = np.diag(np.append(np.ones(len(whole) - 1), 0.0))
    scaled = parts * np.sqrt(freedom)
    system = slack + (columns := scaled[:, held]) @ columns.T
    for _ in range(_MOST_STEPS):
        duals = cho_solve(cho_factor(system, check_finite=False), whole - equal * (parts @ held))
        weights = equal + freedom * (duals @ parts)
        joining, leaving = scaled[:, (weights > 0) & ~held], scaled[:, (weights <= 0) & held]
        if not joining.size + leaving.size:
            break
        system += joining @ joining.T - leaving @ leaving.T
        held = weights > 0
    return weights.clip(0) / weights.clip(0).sum()
