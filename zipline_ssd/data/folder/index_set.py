"""The indices of a market: supplied where there are some, and built where there are none."""

import re
from dataclasses import dataclass, field

import pandas as pd

from zipline_ssd.data.folder.benchmarks import unused_symbol
from zipline_ssd.data.folder.calendar_fit import listed_days, usual_step
from zipline_ssd.data.folder.constituents.index_recipe import Recipe
from zipline_ssd.data.gaps import longest_run, not_daily
from zipline_ssd.data.market import MAX_GAP
from zipline_ssd.data.tables.notes import Origin
from zipline_ssd.text import some_of


@dataclass
class IndexSet:
    """Hands out each index's levels on the sessions, under a symbol that no stock has."""

    origin: Origin
    prices: pd.DataFrame
    supplied: pd.DataFrame
    recipe: Recipe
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
        levels = self.recipe.build(self.origin, name, spans)
        symbol = self._new_symbol(name)
        self.built[symbol] = name
        return levels.rename(symbol)

    def report(self) -> None:
        """Note what was built, what went unused, and the gaps in what was supplied."""
        origin, sessions = self.origin, self.prices.index
        if self.built:
            weights = "with equal weights" if self.recipe.weights is None else "by index_weights"
            # Weights and no indices at all can only mean that the user wants them built.
            intended = self.recipe.weights is not None and self.supplied.empty
            (origin.tell if intended else origin.warn)(
                f"No index was supplied for {some_of(self.built.values(), 12)}, so each was built "
                f"from its members, {weights}.",
                "built-indices",
            )
            if len(lacking := self.recipe.unweighted()):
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
        return unused_symbol(re.sub(r"\W+", "_", f"{name} index").strip("_").upper(), taken)
