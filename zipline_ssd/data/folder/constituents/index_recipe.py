"""What a folder's missing indices are built from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from zipline_ssd.data.folder.constituents.spans import span_mask
from zipline_ssd.data.indices import build_index, daily_factors, rows_on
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
