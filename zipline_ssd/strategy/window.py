"""What is known at one close. Nothing here reads a later row of the market."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from zipline_ssd.data.market import MAX_GAP, Market
from zipline_ssd.errors import DataError, some_of
from zipline_ssd.model.instance import Instance, standard_instance, subset_instance
from zipline_ssd.model.subsets import Subset


class Window:
    """The eligible stocks on ``date``, and their last ``lookback`` returns.

    A stock is eligible if it is a member with a close that day, and has every close of the window
    once gaps of up to ``MAX_GAP`` sessions are carried forward.

    It keeps what it works out, so decisions that differ only in bounds or limits share the work.
    """

    def __init__(self, market: Market, date: pd.Timestamp, lookback: int) -> None:
        self.market, self.date, self.lookback = market, date, lookback
        self._row = market.sessions.get_loc(date)
        # By method; filled by whoever decides on this window.
        self.targets: dict[str, Any] = {}
        self._instances: dict[tuple[str, bool], Instance] = {}
        closes = self.recent(market.prices, lookback).to_numpy()
        traded = market.prices.iloc[self._row].notna().to_numpy()
        self.eligible = eligible = (
            market.members.iloc[self._row].to_numpy() & traded & ~np.isnan(closes).any(axis=0)
        )
        closes = closes[:, eligible]
        self.returns = pd.DataFrame(
            closes[1:] / closes[:-1] - 1,
            market.sessions[self._row - lookback + 1 : self._row + 1],
            market.prices.columns[eligible],
        )
        self.members: dict[str, list[str]] = {name: [] for name in market.subsets.index}
        self._places = {ticker: place for place, ticker in enumerate(self.returns.columns.tolist())}
        for ticker, sector in dict.fromkeys(map(tuple, market.sectors_on(date).to_numpy())):
            if ticker in self._places:
                self.members[sector].append(ticker)
        self.sectors = [name for name, tickers in self.members.items() if tickers]

    def positions(self, tickers: pd.Index) -> np.ndarray:
        """Where ``tickers`` are among the eligible stocks; -1 for one that is not."""
        return np.array([self._places.get(ticker, -1) for ticker in tickers.tolist()], dtype=int)

    def recent(self, table: pd.DataFrame | pd.Series, changes: int) -> pd.DataFrame | pd.Series:
        """The last ``changes + 1`` rows, or all there are, with short gaps carried forward."""
        rows = table.iloc[max(self._row - changes - MAX_GAP, 0) : self._row + 1]
        return rows.ffill(limit=MAX_GAP).iloc[-changes - 1 :]

    @cached_property
    def overlapping(self) -> bool:
        """Whether some eligible stock is in two sectors."""
        listed = [ticker for tickers in self.members.values() for ticker in tickers]
        return len(listed) > len(set(listed))

    @cached_property
    def unclassified(self) -> pd.Index:
        """Eligible stocks that are in no sector."""
        listed = [ticker for tickers in self.members.values() for ticker in tickers]
        return self.returns.columns[~self.returns.columns.isin(listed)]

    @cached_property
    def market_returns(self) -> pd.Series:
        levels = self.market.benchmark
        return self._index_returns(levels.to_frame(), "the market index").iloc[:, 0]

    def instance(self, model: str, scaled: bool) -> Instance:
        """The model's data, with a subset for each of ``sectors``."""
        if (model, scaled) not in self._instances:
            if model == "standard":
                subsets = [Subset(name, self.members[name]) for name in self.sectors]
                built = standard_instance(self.returns, self.market_returns, subsets, scaled)
            else:
                built = subset_instance(self.returns, self._subsets_with_indices(), scaled)
            self._instances[model, scaled] = built
        return self._instances[model, scaled]

    def _subsets_with_indices(self) -> list[Subset]:
        if self.market.subsets.empty:
            raise DataError(
                "Subset SSD needs sectors, and the data has none. Supply them (in a data folder, "
                "a sectors table with the columns ticker, sector), or set model to standard."
            )
        if len(self.unclassified):
            raise DataError(
                f"On {self.date:%Y-%m-%d} these index members are in no sector: "
                f"{some_of(self.unclassified)}. Give them a sector, take them out of the "
                "membership, or set model to standard."
            )
        indices = self._index_returns(self.market.sector_indices[self.sectors], "the index of")
        return [Subset(name, self.members[name], indices[name]) for name in self.sectors]

    def _index_returns(self, levels: pd.DataFrame, role: str) -> pd.DataFrame:
        recent = self.recent(levels, self.lookback)
        values = recent.to_numpy()
        if np.isnan(values).any():
            row, column = np.argwhere(np.isnan(values))[-1]
            raise DataError(
                f"The decision on {self.date:%Y-%m-%d} needs {role} {levels.columns[column]} on "
                f"{recent.index[row]:%Y-%m-%d}, and it has no level then or in the {MAX_GAP} "
                "sessions before. Supply the missing levels, or choose dates that avoid them."
            )
        return pd.DataFrame(values[1:] / values[:-1] - 1, self.returns.index, levels.columns)
