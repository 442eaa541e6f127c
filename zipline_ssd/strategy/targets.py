"""Each sector's target weight, and the bounds around it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from zipline_ssd.data.sector_names import gics_sector
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError
from zipline_ssd.strategy.index_weights import (
    ImpliedWeights,
    fitted_changes,
    given_weights,
    has_mixed_indices,
    implied_weights,
    index_weights,
    yearly_fit,
)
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

# The misfit above which implied weights are worse than counting stocks, and "auto" counts.
NO_FIT = 0.25


@dataclass(frozen=True)
class Targets:
    """A weight a sector, and what the user should know of them.

    ``poor`` says that they come from a poor fit. The data's own bounds are NaN if not given.
    """

    method: str
    weights: np.ndarray
    diagnostics: tuple[Diagnostic, ...] = ()
    poor: bool = False
    own_lower: np.ndarray | float = np.nan
    own_upper: np.ndarray | float = np.nan

    def bounds(self, band: float) -> tuple[np.ndarray, np.ndarray]:
        """``(1 - band)`` and ``(1 + band)`` times the targets, but for the data's own bounds."""
        # fmin and fmax pass over NaN. A bound of the data's wins where the band would cross it.
        lower = np.fmin((1 - band) * self.weights, self.own_upper)
        upper = np.fmax((1 + band) * self.weights, self.own_lower)
        lower = np.where(np.isnan(self.own_lower), lower, self.own_lower)
        upper = np.where(np.isnan(self.own_upper), upper, self.own_upper)
        return lower.clip(0, 1), upper.clip(0, 1)


@once_a_window
def choose_targets(window: Window, method: str, steady: bool = False) -> Targets:
    """Of the window's ``sectors``. One with no eligible stock is left out, and the rest rescaled.

    ``steady`` replaces implied targets that fit poorly with those of a year's fit.
    """
    table = window.market.subsets
    present = table.index.isin(window.sectors)
    if table.empty:
        return Targets("none", np.empty(0))
    targets = unscaled_targets(window, method, steady)
    weights, found = targets.weights, targets.diagnostics
    if not present.all():
        parts, outcome = ~window.whole, "left out"
        # Sectors that overlap have no total to keep.
        if weights[present & parts].sum() > 0 and not window.overlapping:
            factor = np.nansum(weights[parts]) / weights[present & parts].sum()
            weights = np.where(parts, weights * factor, weights)
            outcome = "left out, and the other targets rescaled"
        text = f"No eligible stock in {some_of(table.index[~present])}: {outcome}."
        lost = float(np.nansum(targets.weights[~present]))
        found += (Diagnostic("sectors-left-out", text, size=lost),)
    lower, upper = table[["lower", "upper"]].to_numpy(dtype=float)[present].T
    return Targets(targets.method, weights[present], found, targets.poor, lower, upper)


def unscaled_targets(window: Window, method: str, steady: bool = False) -> Targets:
    """Targets for all the market's sectors, whether or not they have an eligible stock."""
    if steady and (fit := yearly_fit(window)):
        note = (
            "The implied targets fit poorly, and no portfolio could meet them. Targets fitted to "
            "up to a year of prices were used."
        )
        targets = Targets("implied", fit.weights, (Diagnostic("poor-fit-of-targets", note),))
        return _automatic(window, lambda _: targets) if method == "auto" else targets
    if method == "auto":
        return _automatic(window, _best_known)
    return {"index": _index, "implied": _implied, "paper": _paper, "count": _count}[method](window)


def _automatic(window: Window, otherwise: Callable[[Window], Targets]) -> Targets:
    table = window.market.subsets[["target", "lower", "upper"]]
    target, lower, upper = table.to_numpy(dtype=float).T
    middle = (lower + upper) / 2
    given = ~np.isnan(target)
    if (given | ~np.isnan(middle)).all():
        return Targets("data", np.where(given, target, middle))
    targets = otherwise(window)
    if not given.any():
        return targets
    parts, weights = ~window.whole, targets.weights
    rest = np.nansum(weights[parts & ~given])
    if rest > 0 and not window.overlapping:
        left = max(np.nansum(weights[parts]) - target[parts & given].sum(), 0.0)
        weights = np.where(parts, weights * left / rest, weights)
    method = f"data and {targets.method}"
    return replace(targets, method=method, weights=np.where(given, target, weights))


def _best_known(window: Window) -> Targets:
    if given_weights(window):
        return _index(window)
    fit = None if len(window.unclassified) else implied_weights(window)
    if fit is None:
        return _count(window)
    if fit.misfit <= NO_FIT:
        return _described(window, fit)
    text = (
        "Neither the sector indices nor the stocks explain the market index's returns, so each "
        "sector's target is its share of the stocks. Check the market index, or add an "
        "index_weights table."
    )
    return replace(_count(window), diagnostics=(Diagnostic("targets-by-count", text),))


def _index(window: Window) -> Targets:
    index = index_weights(window)
    inside, weights = window.in_sectors(index.weights.index), index.weights.to_numpy()
    # A stock that is in no sector and cannot be bought has no place to keep its weight.
    placed = inside.any(axis=0) | (window.positions(index.weights.index) >= 0)
    total = weights[placed].sum() or 1.0
    return Targets("index", inside @ weights / total, index.diagnostics)


def index_sectors(window: Window) -> dict[str, float]:
    """Each sector's weight in the index, whatever the targets."""
    return dict(zip(window.members, _index(window).weights.tolist(), strict=True))


def _implied(window: Window) -> Targets:
    if fit := implied_weights(window):
        return _described(window, fit)
    changes = fitted_changes(len(window.members))
    reason = f"the market index lacks some of its last {changes + 1} levels, or they never change"
    raise DataError(
        f"Sector targets cannot be implied on {window.date:%Y-%m-%d}: "
        f"{'the sectors overlap' if window.overlapping else reason}. Set targets to count, or "
        "give targets in a subsets table."
    )


def _described(window: Window, fit: ImpliedWeights) -> Targets:
    found: tuple[Diagnostic, ...] = ()
    if fit.fitted_to != "parts":
        cause = "they are capped or noisy, as sector funds are"
        if has_mixed_indices(window):
            cause = "some were supplied and some built"
        elif window.market.sector_indices.loc[window.date].isna().all():
            cause = "there are none"
        poor = " Even that explains little of the market index." * (fit.misfit > NO_FIT)
        text = (
            f"The sector indices do not add up to the market index ({cause}), so the targets "
            f"were estimated from up to a year of prices.{poor} An index_weights table would make "
            "them exact."
        )
        found = (Diagnostic("estimated-targets", text),)
    elif fit.poor:
        note = (
            f"The implied targets fit poorly: the sector indices leave {fit.misfit:.1%} of the "
            "market's changes unexplained, as happens across a reclassification or a change of "
            "members."
        )
        found = (Diagnostic("poor-fit-of-targets", note),)
    return Targets("implied", fit.weights, found, fit.poor)


def _paper(window: Window) -> Targets:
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
    return Targets("paper", weights)


def _count(window: Window) -> Targets:
    sizes = window.in_sectors(window.counted).sum(axis=1)
    return Targets("count", sizes / max(len(window.counted), 1))
