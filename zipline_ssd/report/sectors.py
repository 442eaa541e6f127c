"""Each sector's part of the portfolio: its exposure, and what it earned out of sample."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from zipline_ssd.report.run import Run

# Margins are proved to this accuracy, so a smaller difference between two is a tie.
MARGIN_ACCURACY = 1e-8
BASIS_POINTS = 1e4


@dataclass(frozen=True, eq=False)
class Sector:
    """One sector through a run.

    Attributes
    ----------
    exposure
        Its stocks' share of the portfolio after each close; NaN while everything is in cash.
    returns
        Daily returns on the days when it was held: ``strategy``, of its stocks, and ``benchmark``,
        of its index if it has one.
    gain
        What its stocks added to the portfolio's return on each day.
    """

    name: str
    exposure: pd.Series
    returns: pd.DataFrame
    gain: pd.Series

    @property
    def comparable(self) -> bool:
        """Whether it has an index, and was held."""
        return "benchmark" in self.returns and not self.returns.empty


def read_sectors(run: Run) -> list[Sector]:
    """Every sector that some decision had, largest first."""
    holdings = run.positions
    carried, gains = holdings.carried.to_numpy(), holdings.gains.to_numpy()
    invested = carried.any(axis=1)
    records = list(run.decisions.values())
    # Few of the stocks are held at a time, so only the cells that count are looked at.
    earned = np.vstack([gains[1:], np.zeros_like(gains[:1])])
    in_force = _deciding_record(run, holdings.carried.columns)
    days, stocks = np.nonzero(((carried != 0) | (earned != 0)) & (in_force >= 0))
    deciding, carried, earned = (table[days, stocks] for table in (in_force, carried, earned))
    column = {ticker: place for place, ticker in enumerate(holdings.carried.columns)}
    sectors = []
    for name in dict.fromkeys(name for record in records for name in record["members"]):
        listed = np.zeros((len(records), len(column)), dtype=bool)
        for row, record in zip(listed, records, strict=True):
            row[[column[each] for each in record["members"].get(name, ()) if each in column]] = True
        inside = listed[deciding, stocks]
        stake = pd.Series(np.bincount(days, carried * inside, len(invested)), run.sessions)
        gain = pd.Series(np.bincount(days, earned * inside, len(invested))[:-1], run.sessions[1:])
        returns = (gain / stake.where(stake > 0).shift().iloc[1:]).to_frame("strategy")
        if name in run.sector_indices:
            returns["benchmark"] = run.sector_indices[name]
        exposure = (stake / run.value).where(invested)
        sectors.append(Sector(name, exposure, returns.dropna(), run.as_return(gain)))
    return sorted(sectors, key=lambda sector: -sector.exposure.sum())


def _deciding_record(run: Run, tickers: pd.Index) -> np.ndarray:
    """For each close and ticker, the number of the decision whose sectors apply; -1 if none.

    It is the last one that chose the stock, since a stock may be held through a halt or a failed
    decision, and a record lists the sectors only of the stocks it chose.
    """
    numbers = np.full((len(run.sessions), len(tickers)), np.nan)
    delay = 0 if run.same_close else 1
    for number, (day, record) in enumerate(run.decisions.items()):
        row = run.sessions.get_loc(day) + delay
        numbers[row : row + 1, tickers.isin(record["weights"])] = number
    # Filling backwards gives a sector to the slippage paid on a stock's first purchase.
    return pd.DataFrame(numbers).ffill().bfill().fillna(-1).to_numpy(dtype=int)


def sectors_of(record: dict[str, Any]) -> dict[str, list[str]]:
    """The sectors of each stock that a decision chose: none, one or several."""
    found: dict[str, list[str]] = {ticker: [] for ticker in record["weights"]}
    for name, tickers in record["members"].items():
        for ticker in tickers:
            found[ticker].append(name)
    return found


def latest_sectors(run: Run) -> dict[str, list[str]]:
    """The sectors of each stock when it was last chosen."""
    return {
        ticker: names
        for record in run.decisions.values()
        for ticker, names in sectors_of(record).items()
    }


def weakest(margins: pd.DataFrame) -> pd.DataFrame:
    """For decisions by sectors, whether each margin is the smallest. Ties are common."""
    return margins.le(margins.min(axis=1) + MARGIN_ACCURACY, axis=0)
