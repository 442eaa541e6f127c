"""What is known at one close. Nothing here reads a later row of the market."""

from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property, wraps
from itertools import compress
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

from zipline_ssd.data.market import MAX_GAP, Market
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError
from zipline_ssd.model.instance import Instance, standard_instance, subset_instance
from zipline_ssd.model.subsets import Subset
from zipline_ssd.text import some_of

_Result = TypeVar("_Result")

MOST_RETURNS = 252
_controller = cache(ThreadpoolController)


class Window:
    """The eligible stocks on ``date``, and their last ``lookback`` returns.

    A stock is eligible if it is a member with a close that day, and has every close of the window
    once gaps of up to ``MAX_GAP`` sessions are carried forward. It keeps what it works out, so
    decisions that differ only in bounds or limits share the work.

    Parameters
    ----------
    allowed, exclude, barred
        Which of the market's tickers the user will buy; and those that they will not, as typed or
        as already matched. The rest, ``excluded``, stay in the index.
    held
        Tickers that an account holds, whose risk is forecast even if they are no members.
    unsold
        Tickers that it may not sell. Any that has a sector counts as eligible, so that the
        decision sees it; those that would not otherwise are ``unbought``.
    """

    def __init__(
        self,
        market: Market,
        date: pd.Timestamp,
        lookback: int,
        allowed: np.ndarray | bool = True,
        *,
        exclude: Iterable[str] | None = None,
        barred: Collection[str] = (),
        held: Collection[str] = (),
        unsold: Collection[str] = (),
    ) -> None:
        self.market, self.date, self.lookback = market, date, lookback
        self._row, tickers = market.sessions.get_loc(date), market.prices.columns
        self._stood_in_for: dict[str, None] = {}
        self._instances: dict[Hashable, Instance] = {}
        self._pairs = pairs = dict.fromkeys(zip(*market.sectors_on(date).to_numpy().T, strict=True))
        named, self._of_names = market.find_tickers(exclude, "exclude") if exclude else ([], [])
        wanted = ~tickers.isin([*named, *barred])
        self.excluded, self.held = tickers[~(allowed & wanted)], tickers.isin(held)
        closes = self.recent(market.prices, lookback).to_numpy()
        traded = ~np.isnan(market.prices.iloc[self._row].to_numpy())
        eligible = market.members.iloc[self._row].to_numpy() & traded & allowed
        eligible &= ~np.isnan(closes).any(axis=0)
        # What one account excludes or keeps does not change the sectors' sizes.
        self.counted, eligible = tickers[eligible], eligible & wanted
        placed = {ticker for ticker, _ in pairs}.intersection(unsold) if pairs else unsold
        unbought = tickers.isin(placed) & traded & ~eligible & eligible.any()
        self.eligible, self.unbought = eligible | unbought, tickers[unbought]
        closes = closes[:, self.eligible]
        returns = closes[1:] / closes[:-1] - 1
        if unbought.any():
            returns = np.where(np.isnan(returns), np.nanmean(returns, axis=1)[:, None], returns)
        days = market.sessions[self._row - lookback + 1 : self._row + 1]
        self.returns = pd.DataFrame(returns, days, tickers[self.eligible])
        self.members: dict[str, list[str]] = {name: [] for name in market.subsets.index}
        self._places = {ticker: place for place, ticker in enumerate(self.returns.columns.tolist())}
        for ticker, sector in pairs:
            if ticker in self._places:
                self.members[sector].append(ticker)
        self.sectors = [name for name, tickers in self.members.items() if tickers]
        sizes, stocks = Counter(name for _, name in pairs), len({ticker for ticker, _ in pairs})
        # By the market's sectors: whether it is the whole market, laid over the others.
        self.whole = np.array(
            [len(sizes) > 1 and sizes[name] == stocks for name in self.members], dtype=bool
        )

    def positions(self, tickers: pd.Index) -> np.ndarray:
        """Where ``tickers`` are among the eligible stocks; -1 for one that is not."""
        return np.array([self._places.get(ticker, -1) for ticker in tickers.tolist()], dtype=int)

    def in_sectors(self, tickers: pd.Index) -> np.ndarray:
        """The market's sectors by ``tickers``, eligible or not: whether each is in each today."""
        rows = {name: row for row, name in enumerate(self.members)}
        columns = {ticker: column for column, ticker in enumerate(tickers.tolist())}
        inside = np.zeros((len(rows), len(columns)), dtype=bool)
        for ticker, sector in self._pairs:
            if ticker in columns:
                inside[rows[sector], columns[ticker]] = True
        return inside

    def recent(self, table: pd.DataFrame | pd.Series, changes: int) -> pd.DataFrame | pd.Series:
        """The last ``changes + 1`` rows, or all there are, with short gaps carried forward."""
        rows = table.iloc[max(self._row - changes - MAX_GAP, 0) : self._row + 1]
        if np.isnan(rows.to_numpy()).any():
            rows = rows.ffill(limit=MAX_GAP)
        return rows.iloc[-changes - 1 :]

    @cached_property
    def overlapping(self) -> bool:
        """Whether some eligible stock is in two sectors, not counting a whole-market one."""
        parts = compress(self.members.values(), ~self.whole)
        listed = [ticker for tickers in parts for ticker in tickers]
        return len(listed) > len(set(listed))

    @cached_property
    def unclassified(self) -> pd.Index:
        """Eligible stocks that are in no sector."""
        listed = [ticker for tickers in self.members.values() for ticker in tickers]
        return self.returns.columns[~self.returns.columns.isin(listed)]

    @cached_property
    def market_returns(self) -> pd.Series:
        levels = self.market.benchmark
        returns = self._returns_of(levels.to_frame()).iloc[:, 0]
        return self._completed(returns, levels.name, "the market", self.returns.columns)

    @property
    def diagnostics(self) -> list[Diagnostic]:
        """What was assumed about the names to exclude, and the indices used so far."""
        return self._of_names + [
            Diagnostic(
                "young-indices",
                f"The built index of {owner} had no members on some days of the window. "
                "Today's members, equally weighted, stood in for it.",
            )
            for owner in self._stood_in_for
        ]

    def instance(self, model: str, scaled: bool, gains: np.ndarray | None = None) -> Instance:
        """The model's data, with a subset for each of ``sectors``.

        ``gains`` replace the stocks' mean returns, and then each index has a mean of 0.
        """
        key = (model, scaled, None if gains is None else gains.tobytes())
        if key not in self._instances:

            def centred(returns: Any) -> Any:
                return returns if gains is None else returns - returns.mean()

            returns = self.returns if gains is None else centred(self.returns) + gains
            if model == "standard":
                subsets = [Subset(name, self.members[name]) for name in self.sectors]
                built = standard_instance(returns, centred(self.market_returns), subsets, scaled)
            else:
                subsets = [
                    Subset(name, self.members[name], centred(index))
                    for name, index in self._sector_returns().items()
                ]
                built = subset_instance(returns, subsets, scaled)
            self._instances[key] = built
        return self._instances[key]

    def _sector_returns(self) -> dict[str, pd.Series]:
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
        indices, symbols = (
            self._returns_of(self.market.sector_indices),
            self.market.subsets["benchmark"],
        )
        return {
            name: self._completed(indices[name], symbols[name], name, self.members[name])
            for name in self.sectors
        }

    def _returns_of(self, levels: pd.DataFrame) -> pd.DataFrame:
        values = self.recent(levels, self.lookback).to_numpy()
        return pd.DataFrame(values[1:] / values[:-1] - 1, self.returns.index, levels.columns)

    def _completed(
        self, returns: pd.Series, symbol: str, owner: str, tickers: Sequence[str]
    ) -> pd.Series:
        missing = np.isnan(returns.to_numpy())
        if not missing.any():
            return returns
        if symbol not in self.market.source.built_indices:
            raise DataError(
                f"The decision on {self.date:%Y-%m-%d} needs the index of {owner}, {symbol}. It "
                f"has no return on {returns.index[missing][-1]:%Y-%m-%d}, even with gaps of "
                f"{MAX_GAP} sessions carried forward. Supply the missing levels, remove that index "
                "so that one is built, or choose dates that avoid them."
            )
        self._stood_in_for[owner] = None
        return returns.fillna(self.returns[list(tickers)].mean(axis=1))


def once_a_window(work: Callable[..., _Result]) -> Callable[..., _Result]:
    """Keep what ``work`` gives for a window and its other arguments, while that window lives."""
    kept: WeakKeyDictionary[Window, dict[Any, _Result]] = WeakKeyDictionary()

    @wraps(work)
    def remembering(window: Window, *arguments: Hashable) -> _Result:
        results = kept.setdefault(window, {})
        if arguments not in results:
            results[arguments] = work(window, *arguments)
        return results[arguments]

    return remembering


def index_symbols(market: Market) -> list[str]:
    return [market.benchmark.name, *market.subsets["benchmark"]]


@dataclass(frozen=True, eq=False)
class History:
    """Up to ``MOST_RETURNS`` returns of every member with a recent close, eligible or not.

    Attributes
    ----------
    returns
        Days by ``tickers``. A return that a stock lacks is the mean of its sector's.
    observed
        Which of them are the stock's own.
    members
        Which of ``tickers`` are in the index. The others are there because they are held.
    index
        The market index's returns, NaN where it has none.
    """

    tickers: pd.Index
    returns: np.ndarray
    observed: np.ndarray
    members: np.ndarray
    index: np.ndarray


@once_a_window
def history(window: Window) -> History:
    market = window.market
    closes = window.recent(market.prices, MOST_RETURNS).to_numpy()
    members = market.members.loc[window.date].to_numpy()
    current = (members | window.held) & ~np.isnan(closes[-1])
    closes, tickers, members = closes[:, current], market.prices.columns[current], members[current]
    levels = window.recent(market.benchmark, MOST_RETURNS).to_numpy()
    returns, index = closes[1:] / closes[:-1] - 1, levels[1:] / levels[:-1] - 1
    traded = ~np.isnan(returns[:, members]).all(axis=1)
    returns, index = returns[traded], index[traded]
    missing = np.isnan(returns)
    filled = returns
    if missing.any():
        # Parts before the whole, which serves a stock in no sector, or alone in one.
        for group in [*window.in_sectors(tickers)[~window.whole], np.ones(len(tickers), bool)]:
            if missing[:, group].any():
                counts = (~missing[:, group & members]).sum(axis=1)
                sums = np.nansum(returns[:, group & members], axis=1)
                means = sums / np.where(counts, counts, np.nan)
                filled = np.where(np.isnan(filled) & group, means[:, None], filled)
    return History(tickers, filled, ~missing, members, index)


@contextmanager
def on_one_thread() -> Iterator[None]:
    """NumPy and SciPy each bring a pool, and on small matrices the two fight over the cores.

    It also keeps rounding, and so a backtest, the same however many workers share the machine.
    """
    with _controller().limit(limits=1, user_api="blas"):
        yield
