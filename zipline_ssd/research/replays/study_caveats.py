"""The diagnostics that apply to a set of replays."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from zipline_ssd.data.market import Market
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.report.caveats import (
    data_caveats,
    has_own_targets,
    method_caveats,
    statistics_caveats,
)
from zipline_ssd.report.trading_caveats import FREE, SAME_CLOSE
from zipline_ssd.research.replays.trials import TrialResult
from zipline_ssd.strategy.ranking import MATTERS, Cause, market_stakes, ranked
from zipline_ssd.text import some_of
from zipline_ssd.year import sessions_a_year

_STATUSES = {
    "failed": ("failed-decisions", "no portfolio was found and the holdings were kept"),
    "relaxed": ("relaxed-limits", "the turnover limit or the tracking budget had to give way"),
}


def study_caveats(
    market: Market,
    sessions: pd.DatetimeIndex,
    settings: pd.DataFrame,
    found: Iterable[Diagnostic],
    outcomes: Collection[TrialResult],
) -> list[Cause]:
    """What was ``found`` already, and all else, ranked. ``settings`` has a row for each replay."""
    rates = pd.Series(market.risk_free, market.sessions, dtype=float)[sessions[1:]]
    found = [
        *found,
        *data_caveats(vars(market.source), market.benchmark.name),
        *statistics_caveats(rates, sessions_a_year(market.calendar)),
        *_of_settings(market, settings),
        *_of_decisions(outcomes),
    ]
    # Format 1 saved no weights, so its rows may have held any stock.
    known = all(each.doubted or each.error for each in outcomes)
    held = _largest_weights(outcomes) if known else None
    return ranked(found, market_stakes(market, held, int(settings["lookback"].max())))


def _of_settings(market: Market, settings: pd.DataFrame) -> Iterator[Diagnostic]:
    fixed = has_own_targets(market)
    for row in settings.to_dict("records"):
        method = "data" if fixed and row["targets"] == "auto" else row["targets"]
        yield from method_caveats(row, [method] if len(market.subsets) else [])
    if (settings["fill"] == "same-close").any():
        yield SAME_CLOSE
    if (settings["cost_bps"] == 0).any():
        yield replace(FREE, text="Where cost_bps is 0, trading was free")


def _of_decisions(outcomes: Collection[TrialResult]) -> Iterator[Diagnostic]:
    for status, (code, meaning) in _STATUSES.items():
        if rows := [row for row, each in enumerate(outcomes, 1) if each.statistics.get(status)]:
            text = f"At some decisions {meaning}, in these rows: {some_of(rows, 10)}"
            yield Diagnostic(code, text)
    for text, name in (pair for each in outcomes for pair in each.caveats.items()):
        case = Diagnostic.from_record({"kind": name, "case": text})
        # Sizes are not saved, but a case that has one was kept because it mattered.
        yield replace(case, effect=case.kind.harm(0.0) or MATTERS)


def _largest_weights(outcomes: Collection[TrialResult]) -> pd.DataFrame:
    """Dates by doubted stocks: the most that any replay held."""
    days = sorted({day for each in outcomes for day in each.doubted})
    largest = pd.DataFrame(index=days, dtype=float)
    for each in outcomes:
        own = pd.DataFrame(list(each.doubted.values()), list(each.doubted), dtype=float)
        largest, own = largest.align(own.fillna(0.0).reindex(days).ffill())
        largest = np.fmax(largest, own)
    return largest.set_axis(pd.DatetimeIndex(days))
