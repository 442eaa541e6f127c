"""Diagnostics in the order of their effect on one result, and merged where they have one cause."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from zipline_ssd.data.market import Market
from zipline_ssd.diagnostics import LEVELS, SERIOUS, Diagnostic, Level
from zipline_ssd.strategy.schedule import findings_from
from zipline_ssd.strategy.window import Window, index_symbols
from zipline_ssd.text import counted, some_of

MOST_SHOWN = 5
# The effect, as a share of the portfolio, from which a cause is a warning, and a case is named.
MATTERS, _NAMED = 0.0025, 0.0005
# A price that only helped to choose a stock counts for this much of one that was earned.
_CHOSEN_ON = 0.25


class Stakes(NamedTuple):
    """What a result depends on.

    Attributes
    ----------
    held
        Dates by tickers: the weights in force from each date's close. None if any stock may have
        been held.
    indices, built
        The symbols of the indices in use, the market's first, and of those that were built.
    stocks
        How many there are to choose from, and so to build an index of.
    lookback
        A stock that is bought within so many sessions of a doubt was chosen on it.
    """

    held: pd.DataFrame | None
    indices: Sequence[str]
    built: Collection[str]
    stocks: int
    lookback: int = 0


def market_stakes(market: Market, held: pd.DataFrame | None = None, lookback: int = 0) -> Stakes:
    stocks = int(market.members.sum(axis=1).max())
    return Stakes(held, index_symbols(market), market.source.built_indices, stocks, lookback)


@dataclass(frozen=True)
class Cause:
    """The cases that have one cause, each with its level in this result; the weightiest first."""

    cases: tuple[Diagnostic, ...]
    effect: float

    @property
    def level(self) -> Level:
        return self.cases[0].level

    @property
    def title(self) -> str:
        return self.cases[0].title

    def by_kind(self) -> dict[tuple[str, Level], list[Diagnostic]]:
        """The cases, by title and level."""
        alike: dict[tuple[str, Level], list[Diagnostic]] = {}
        for case in self.cases:
            alike.setdefault((case.title, case.level), []).append(case)
        return alike

    def text(self, most: int | None = 3) -> str:
        """The cases of its own level, up to ``most`` of each code, and their remedies."""
        return " ".join(
            f"{title}: " * (title != self.title) + sentence_of(cases, most)
            for (title, level), cases in self.by_kind().items()
            if level == self.level
        )

    def __str__(self) -> str:
        return f"{self.title}. {self.text(None)}"


def ranked(diagnostics: Iterable[Diagnostic], stakes: Stakes) -> list[Cause]:
    """Warnings, assumptions and then details, each by effect. Serious ones stay among the shown."""
    held = None if stakes.held is None else stakes.held.fillna(0.0).abs()
    stakes = stakes._replace(held=held)
    return _by_cause((_weighed(each, stakes) for each in dict.fromkeys(diagnostics)), MATTERS)


def sentence_of(cases: list[Diagnostic], most: int | None) -> str:
    """The first few ``cases`` of one code, a count of the rest, and the remedy."""
    named = [case.text.removesuffix(".") for case in cases[:most]]
    more = len(cases) - len(named)
    return replace(cases[0], text="; ".join(named) + f"; and {more:,} more" * bool(more)).sentence


def the_others(causes: list[Cause]) -> str:
    """A count of what the first few warnings leave unsaid; empty if nothing."""
    more = [cause.title for cause in causes[MOST_SHOWN:] if cause.level == "warning"]
    assumed = [cause.title for cause in causes if cause.level == "assumption"]
    details = sum(case.level == "detail" for cause in causes for case in cause.cases)
    counts = [
        f"{counted(len(more), 'more warning')} ({some_of(more, 2)})" * bool(more),
        f"{counted(len(assumed), 'assumption')} ({some_of(assumed, 3)})" * bool(assumed),
        counted(details, "detail") * bool(details),
    ]
    opening = "Also" if causes and causes[0].level == "warning" else "Only"
    return f"{opening} {', '.join(filter(None, counts))}." if any(counts) else ""


def order_diagnostics(window: Window, held: pd.Series, wanted: pd.Series) -> list[Cause]:
    """All the doubts in a decision's lookback that bear on going from ``held`` to ``wanted``.

    Both are weights by ticker. A likely fault counts in any member, which it may have kept from
    being bought.
    """
    market, cases = window.market, []
    indices = index_symbols(market)
    for each in findings_from(market, window.lookback, window.date, window.date):
        now, after = (float(w[w.index.isin(each.tickers)].abs().sum()) for w in (held, wanted))
        if now or after:
            weight, remark = max(now, after), "held now" if now else "to be bought"
        elif not each.tickers or any(ticker in indices for ticker in each.tickers):
            weight, remark = 1.0, ""
        else:
            weight = (each.kind.fault and not each.outside_index) / market.prices.shape[1]
            remark = "not held"
        if weight and each.kind.orders and each.warning:
            cases.append(_with_weight(each, weight, remark))
    return _by_cause(cases, 0.0)


def _by_cause(cases: Iterable[Diagnostic], matters: float) -> list[Cause]:
    alike: dict[str, list[Diagnostic]] = {}
    for case in sorted(cases, key=lambda case: (-(case.effect or 0.0), -case.size)):
        alike.setdefault(case.kind.cause or case.code, []).append(case)
    causes = [_cause(same, matters) for same in alike.values()]
    causes.sort(key=lambda cause: (LEVELS.index(cause.level), -cause.effect))
    by_gravity = sorted(
        causes,
        key=lambda cause: cause.level != "warning" or cause.cases[0].kind.cause not in SERIOUS,
    )
    shown = {id(cause) for cause in by_gravity[:MOST_SHOWN]}
    return sorted(causes, key=lambda cause: id(cause) not in shown)


def _cause(cases: list[Diagnostic], matters: float) -> Cause:
    effects = np.array([case.effect or 0.0 for case in cases]) * [case.warning for case in cases]
    # Measured effects add up. Customary ones do not, or many small remarks would outrank a fault.
    effect = float(max(effects.max(), effects[[case.size > 0 for case in cases]].sum()))
    least = min(_NAMED, matters, effects.max()) if effect >= matters else np.inf
    levelled = [
        case
        if not case.warning or own >= least or (case.kind.cause in SERIOUS and not case.kind.fault)
        else replace(case, own_level="detail")
        for case, own in zip(cases, effects, strict=True)
    ]
    return Cause(tuple(sorted(levelled, key=lambda case: LEVELS.index(case.level))), effect)


def _weighed(case: Diagnostic, stakes: Stakes) -> Diagnostic:
    """By the weight touched: 1 for the market index, an equal share for a sector's, or as held."""
    if case.effect is not None:
        return case
    if not case.tickers or (case.kind.cause in SERIOUS and not case.size):
        return _with_weight(case, 1.0)
    if supplied := set(case.tickers).intersection(stakes.indices).difference(stakes.built):
        market, *sectors = stakes.indices
        return _with_weight(case, 1.0 if market in supplied else len(supplied) / len(sectors))
    # One stock's part in a choice or in a built index is unknown here: take it as an equal share.
    held, share = stakes.held, 1 / max(stakes.stocks, 1)
    if any(ticker in stakes.built for ticker in case.tickers):
        # A fault in a built index is some member's, which should be named first.
        return _with_weight(case, share / 2)
    if held is None:
        return _with_weight(case, 0.0 if case.outside_index else share)
    if tickers := [ticker for ticker in case.tickers if ticker in held.columns]:
        weights = held[tickers[0]] if len(tickers) == 1 else held[tickers].sum(axis=1)
        during, after = _weights_around(case, weights, stakes.lookback)
        if (during or after) and not case.size:
            return _with_weight(case, 1.0)
        if during:
            shown = f"{during:.1%}" if during >= 0.0005 else "under 0.1%"
            return _with_weight(case, during, f"held at {shown}")
        if after:
            return _with_weight(case, _CHOSEN_ON * after, "bought afterwards")
    if stakes.built and case.kind.fault and not case.outside_index:
        return _with_weight(case, share, "in a built index")
    return _with_weight(case, 0.0, "not held" if case.size else "")


def _with_weight(case: Diagnostic, weight: float, remark: str = "") -> Diagnostic:
    text = f"{case.text.removesuffix('.')}, {remark}" if remark else case.text
    return replace(case, text=text, effect=weight * case.kind.harm(case.size))


def _weights_around(case: Diagnostic, weights: pd.Series, lookback: int) -> tuple[float, float]:
    """The largest weight that earned a return on the case's dates, and that in a lookback after."""
    if case.first is None or weights.empty:
        return float(weights.to_numpy().max(initial=0.0)), 0.0
    last = pd.Timestamp(case.last or case.first)
    days = [pd.Timestamp(case.first), last, last + pd.Timedelta(days=1.5 * lookback)]
    start, end, soon = weights.index.searchsorted(days)
    values = weights.to_numpy()
    # A day's return is earned by the weights from before it. The first decision looks back on
    # every case that precedes it.
    during, after = values[max(start - 1, 0) : end], values[end : max(soon, 1)]
    if case.kind.cause == "prices":
        # A wrong price changes the weight itself.
        during = during[during > 0][:1]
    return float(during.max(initial=0.0)), float(after.max(initial=0.0))
