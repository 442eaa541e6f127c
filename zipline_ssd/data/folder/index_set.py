"""The indices of a market: supplied where there are some, and built where there are none."""

import re
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from zipline_ssd.data.folder.calendar_fit import listed_days, usual_step
from zipline_ssd.data.folder.constituents.spans import span_mask
from zipline_ssd.data.gaps import longest_run, not_daily
from zipline_ssd.data.indices import build_index, daily_factors, rows_on
from zipline_ssd.data.market import MAX_GAP
from zipline_ssd.data.tables.notes import Origin
from zipline_ssd.text import some_of


@dataclass
class IndexBuilder:
    """The stocks that make up built indices, and their weights.

    Attributes
    ----------
    members
        None if the members are the stocks that ``weights`` holds.
    weights
        As ``Market.index_weights``; None for equal ones.
    listed
        A table gives the members, so they are known on days without a price too.
    own_sectors
        The sectors are those of ``weights``, and reach back as the first weights do.
    """

    prices: pd.DataFrame
    members: pd.DataFrame | None
    weights: pd.DataFrame | pd.Series | None
    listed: bool
    own_sectors: bool

    def build(self, origin: Origin, name: str, spans: pd.DataFrame | None) -> pd.Series:
        """The levels of the index of all members, or of those that ``spans`` put in one sector."""
        prices, weighted = self.prices, self._weighted
        inside = weighted if self.members is None else self.members.to_numpy()
        if spans is not None:
            own = prices.columns.get_indexer(spans["ticker"].unique())
            prices, weighted = prices.iloc[:, own], weighted[:, own]
            in_sector = span_mask(self._from_closes(spans), prices.index, prices.columns)
            inside = inside[:, own] & in_sector.to_numpy()
        if inside.any() and not (inside & weighted).any():
            raise origin.error(
                f"no member of {name} has a factor or a weight, so its index cannot be built. "
                f"Add {some_of(prices.columns)} to the index_weights table."
            )
        members = pd.DataFrame(inside & weighted, prices.index, prices.columns)
        return build_index(prices, members, self._factors, self.listed)

    def unweighted(self) -> pd.Index:
        """The members that never have a weight, and so are in no built index."""
        if self.members is None:
            return self.prices.columns[:0]
        return self.prices.columns[self.members.any() & ~self._weighted.any(axis=0)]

    @cached_property
    def _factors(self) -> pd.DataFrame | pd.Series | None:
        dated = isinstance(self.weights, pd.DataFrame)
        return daily_factors(self.weights, self.prices) if dated else self.weights

    @cached_property
    def _weighted(self) -> np.ndarray:
        """Whether each stock has a weight from each close."""
        if self._factors is None:
            return np.broadcast_to(True, self.prices.shape)
        factors = self._factors.T.reindex(self.prices.columns).T
        return np.broadcast_to(factors.to_numpy() > 0, self.prices.shape)

    def _from_closes(self, spans: pd.DataFrame) -> pd.DataFrame:
        """``spans`` that, like the weights which gave them, hold from the latest close."""
        if not self.own_sectors or self.weights is None:
            return spans
        sessions = self.prices.index
        start, end = (
            spans[side].mask(
                spans[side].notna(), sessions[rows_on(sessions, spans[side])].to_numpy()
            )
            for side in ("start", "end")
        )
        return spans.assign(start=start.mask(spans["start"] <= self.weights.index[0]), end=end)


@dataclass
class IndexSet:
    """Hands out each index's levels on the sessions, under a symbol that no stock has."""

    origin: Origin
    prices: pd.DataFrame
    supplied: pd.DataFrame
    builder: IndexBuilder
    used: dict[str, str] = field(default_factory=dict)
    built: dict[str, str] = field(default_factory=dict)

    def take(self, symbol: str) -> pd.Series:
        """A supplied index."""
        levels = self.supplied[symbol].reindex(self.prices.index)
        if levels.isna().all():
            first, last = self.prices.index[[0, -1]].date
            raise self.origin.error(
                f"{symbol} has no level from {first} to {last}, when the stocks have prices. Add "
                "its levels, or remove it so that an index is built."
            )
        if (step := usual_step(levels)) > 1:
            raise self.origin.error(
                f"{symbol} is not daily: it has a level about every {step} sessions. Give one for "
                "each trading day, or remove it so that an index is built."
            )
        if symbol not in self.used:
            self.used[symbol] = symbol
            if symbol in self.prices.columns:
                self.used[symbol] = self._new_symbol(symbol)
                self.origin.warn(f"{symbol} is a stock too, so the index is {self.used[symbol]}.")
        return levels.rename(self.used[symbol])

    def build(self, name: str, spans: pd.DataFrame | None = None) -> pd.Series:
        """An index of the members, or of those that ``spans`` put in one sector."""
        levels = self.builder.build(self.origin, name, spans)
        symbol = self._new_symbol(name)
        self.built[symbol] = name
        return levels.rename(symbol)

    def report(self) -> None:
        """Note what was built, what went unused, and the gaps in what was supplied."""
        origin, sessions = self.origin, self.prices.index
        if self.built:
            weights = "with equal weights" if self.builder.weights is None else "by index_weights"
            # Weights and no indices at all can only mean that the user wants them built.
            intended = self.builder.weights is not None and self.supplied.empty
            (origin.tell if intended else origin.warn)(
                f"No index was supplied for {some_of(self.built.values(), 12)}, so each was built "
                f"from its members, {weights}.",
                "built-indices",
            )
            if len(lacking := self.builder.unweighted()):
                origin.warn(f"Members without a weight are in no built index: {some_of(lacking)}.")
        if unused := [symbol for symbol in self.supplied.columns if symbol not in self.used]:
            origin.tell(f"Indices not used: {some_of(unused, 12)}.")
        levels = self.supplied[list(self.used)].dropna(how="all")
        if len(closed := levels.loc[sessions[0] : sessions[-1]].index.difference(sessions)):
            origin.warn(
                f"Levels on days that are not sessions were left out: {listed_days(closed)}."
            )
        levels = levels.reindex(sessions)
        for sparse in not_daily(levels):
            origin.warn(f"{sparse.text}, so it is not daily. {sparse.remedy}", sparse.code)
        gaps = levels.isna()
        gappy = gaps.loc[:, gaps.any()]
        alike: dict[str, list[str]] = {}
        for symbol, longest in zip(gappy.columns, longest_run(gappy.to_numpy()), strict=True):
            effect = (
                f"The longest gap is {longest:,} sessions, and only {MAX_GAP} are carried forward"
                if longest > MAX_GAP
                else "The level before, if any, is carried forward"
            )
            text = f"{listed_days(sessions[gappy[symbol]])}. {effect}."
            alike.setdefault(text, []).append(symbol)
        for text, symbols in alike.items():
            origin.warn(
                f"No level for {some_of(symbols)} on {text}", "index-levels-carried-forward"
            )

    def _new_symbol(self, name: str) -> str:
        taken = {*self.prices.columns, *self.supplied.columns, *self.used.values(), *self.built}
        wanted = re.sub(r"\W+", "_", f"{name} index").strip("_").upper()
        numbered = (wanted if k == 1 else f"{wanted}_{k}" for k in range(1, len(taken) + 2))
        return next(symbol for symbol in numbered if symbol not in taken)
