"""The warnings that apply to a set of replays."""

from collections.abc import Collection
from dataclasses import asdict

import numpy as np
import pandas as pd

from zipline_ssd.data.market import Market
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.report.measures.caveats import data_caveats
from zipline_ssd.report.measures.findings import Caveat, finding_caveats
from zipline_ssd.research.replays.trials import Outcome
from zipline_ssd.strategy.window import index_symbols


def study_caveats(
    market: Market,
    settings: pd.DataFrame,
    doubts: list[Diagnostic],
    outcomes: Collection[Outcome],
) -> list[Caveat]:
    """``settings`` has a row for each replay."""
    # Format 1 saved no weights, so its rows may have held any stock.
    known = all(each.doubted or each.error for each in outcomes)
    held = _largest_weights(outcomes) if known else None
    found = finding_caveats(doubts, held, index_symbols(market), market.source.built_indices)
    found += data_caveats(asdict(market.source), market.benchmark.name)
    by_title = {title: text for each in outcomes for text, title in each.caveats.items()}
    found += [Caveat(*pair) for pair in by_title.items()]
    if (settings["fill"] == "same-close").any():
        found.append(Caveat("Same-close fills", "No fund can trade at the close it decides on."))
    if (settings["cost_bps"] == 0).any():
        found.append(Caveat("No costs", "Where cost_bps is 0, trading was free."))
    if (settings["targets"] == "paper").any():
        hindsight = "The paper's sector targets date from October 2023, and apply throughout."
        found.append(Caveat("Targets with hindsight", hindsight))
    if market.risk_free is None:
        found.append(Caveat("No risk-free rate", "The data has none, so Sharpe and Sortino use 0."))
    return found


def _largest_weights(outcomes: Collection[Outcome]) -> pd.DataFrame:
    """Dates by doubted stocks: the most that any replay held."""
    days = sorted({day for each in outcomes for day in each.doubted})
    largest = pd.DataFrame(index=days, dtype=float)
    for each in outcomes:
        own = pd.DataFrame(list(each.doubted.values()), list(each.doubted), dtype=float)
        largest, own = largest.align(own.fillna(0.0).reindex(days).ffill())
        largest = np.fmax(largest, own)
    return largest.set_axis(pd.DatetimeIndex(days))
