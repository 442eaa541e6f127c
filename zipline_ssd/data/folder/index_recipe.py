"""What a folder's missing indices are built from."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from zipline_ssd.data.folder.constituents.spans import span_mask
from zipline_ssd.data.index_weights import daily_factors, rows_on
from zipline_ssd.data.indices import build_index
from zipline_ssd.data.tables.notes import Origin
from zipline_ssd.text import some_of


@dataclass
class Recipe:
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
        prices = self.prices
        members = self._weighted if self.members is None else self.members
        if spans is not None:
            own = pd.Index(spans["ticker"].unique())
            in_sector = span_mask(self._from_closes(spans), prices.index, own)
            prices, members = prices[own], members[own] & in_sector
        if self.weights is not None:
            weighted = members & self._weighted[prices.columns]
            if members.any(axis=None) and not weighted.any(axis=None):
                raise origin.error(
                    f"no member of {name} has a factor or a weight, so its index cannot be built. "
                    f"Add {some_of(prices.columns)} to the index_weights table."
                )
            members = weighted
        return build_index(prices, members, self._factors, self.listed)

    def unweighted(self) -> pd.Index:
        """The members that never have a weight, and so are in no built index."""
        if self.weights is None or self.members is None:
            return self.prices.columns[:0]
        return self.prices.columns[self.members.any() & ~self._weighted.any()]

    @cached_property
    def _factors(self) -> pd.DataFrame | pd.Series | None:
        dated = isinstance(self.weights, pd.DataFrame)
        return daily_factors(self.weights, self.prices) if dated else self.weights

    @cached_property
    def _weighted(self) -> pd.DataFrame:
        return (pd.DataFrame(1.0, self.prices.index, self.prices.columns) * self._factors > 0)[
            self.prices.columns
        ]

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
