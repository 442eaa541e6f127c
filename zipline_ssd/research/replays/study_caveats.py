"""The warnings that apply to a set of replays."""

from dataclasses import asdict

import pandas as pd

from zipline_ssd.data.market import Market
from zipline_ssd.report.measures.caveats import Caveat, data_caveats


def study_caveats(market: Market, settings: pd.DataFrame) -> list[Caveat]:
    """``settings`` has a row for each replay."""
    found = list(data_caveats(asdict(market.source), market.benchmark.name))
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
