"""Members, sectors and weights, each from its own table or from one that stands in for it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from zipline_ssd.data.folder.constituents.index_weights import place_weights, read_index_weights
from zipline_ssd.data.folder.constituents.membership import (
    BIAS,
    Membership,
    membership_of_holdings,
    read_membership,
)
from zipline_ssd.data.folder.constituents.sectors import (
    read_sectors,
    read_subsets,
    sectors_of_holdings,
    subsets_with_stocks,
    with_earlier_members,
)
from zipline_ssd.data.folder.constituents.stock_lists import span_mask
from zipline_ssd.data.indices import build_index, daily_factors, rows_on
from zipline_ssd.data.tables.context import ReadContext
from zipline_ssd.text import some_of


@dataclass(frozen=True)
class Composition:
    """These fields of a `Market` and its `Source`, which can build the indices that it lacks.

    Attributes
    ----------
    listed
        A table gives the members, so they are known on days without a price too.
    own_members, own_sectors
        They are those of ``index_weights``, and in an index reach back as the first weights do.
    """

    prices: pd.DataFrame
    members: pd.DataFrame
    sectors: pd.DataFrame
    subsets: pd.DataFrame
    index_weights: pd.DataFrame | pd.Series | None
    has_membership: bool
    priced_members: tuple[tuple[int, float], ...]
    listed: bool
    own_members: bool
    own_sectors: bool

    def build(self, origin: ReadContext, name: str, spans: pd.DataFrame | None) -> pd.Series:
        """The levels of the index of all members, or of those that ``spans`` put in one sector."""
        prices, weighted = self.prices, self._weighted
        inside = weighted if self.own_members else self.members.to_numpy()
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
        lacking = self.members.any() & ~self._weighted.any(axis=0) & (not self.own_members)
        return self.prices.columns[lacking]

    @cached_property
    def _factors(self) -> pd.DataFrame | pd.Series | None:
        weights = self.index_weights
        return daily_factors(weights, self.prices) if isinstance(weights, pd.DataFrame) else weights

    @cached_property
    def _weighted(self) -> np.ndarray:
        """Whether each stock has a weight from each close."""
        if self._factors is None:
            return np.broadcast_to(True, self.prices.shape)
        factors = self._factors.T.reindex(self.prices.columns).T
        return np.broadcast_to(factors.to_numpy() > 0, self.prices.shape)

    def _from_closes(self, spans: pd.DataFrame) -> pd.DataFrame:
        """``spans`` that, like the weights which gave them, hold from the latest close."""
        if not self.own_sectors or self.index_weights is None:
            return spans
        sessions = self.prices.index
        start, end = (
            days.mask(days.notna(), sessions[rows_on(sessions, days)].to_numpy())
            for days in (spans["start"], spans["end"])
        )
        is_first = spans["start"] <= self.index_weights.index[0]
        return spans.assign(start=start.mask(is_first), end=end)


class ConstituentTables:
    """A folder's tables of stocks, read before it is known which of the prices are indices.

    In the ``signed`` prices, a minus marks a non-member. A file of the ``authors`` gives the
    members in that way even if no price is negative.
    """

    def __init__(
        self, origins: dict[str, ReadContext], signed: pd.DataFrame, authors: bool
    ) -> None:
        self._origins, weighing = origins, origins["index_weights"]
        # A stock is out of the index for a spell. A lone minus is more likely a bad tick.
        out = signed.to_numpy() < 0
        self._marked = authors or bool((out[1:] & out[:-1]).any())
        self._stated = read_index_weights(weighing, signed.columns) if weighing.given else None
        history = self._stated.history(signed.index) if self._stated else None

        self._classing = classing = origins["sectors"]
        if classing.given:
            self._sectors, names = read_sectors(classing, signed)
        else:
            self._sectors = sectors_of_holdings(weighing, history, signed.columns)
            if names := set(self._sectors["sector"]):
                self._classing = weighing
            elif not origins["subsets"].given:
                classing.tell("There is no sectors table, so only standard SSD can run.")
        self.subsets = read_subsets(origins["subsets"], names)

        self._membership: Membership | None = None
        if (listing := origins["membership"]).given:
            self._membership = read_membership(listing, signed.columns)
            if out.any():
                raise listing.error(
                    "the prices have negative values, which mark non-members too. Remove the "
                    "minus signs, or this table."
                )
        elif history is not None and not self._marked:
            self._membership = membership_of_holdings(weighing, history)

    @property
    def stocks(self) -> set[str]:
        """The tickers that are listed as members, or in a sector."""
        members = self._membership.stays["ticker"] if self._membership else ()
        return {*self._sectors["ticker"], *members}

    def composition(self, signed: pd.DataFrame) -> Composition:
        """What they say of the stocks and sessions in ``signed``."""
        prices, membership = signed.abs(), self._membership
        weighing = self._origins["index_weights"]
        members = membership.members(prices) & ~(signed < 0) if membership else signed > 0
        if not (membership or self._marked):
            text = f"There is no membership table, so every priced stock is a member. {BIAS}"
            self._origins["membership"].warn(text, "no-membership-data")
        sectors = self._sectors[self._sectors["ticker"].isin(prices.columns)].reset_index(drop=True)
        if self._classing is weighing:
            sectors = with_earlier_members(weighing, sectors, members)
        eligible = members & prices.notna()
        return Composition(
            prices,
            members,
            sectors,
            subsets_with_stocks(self._classing, self.subsets, sectors, eligible),
            place_weights(weighing, self._stated, prices) if self._stated else None,
            has_membership=not membership.doubt if membership else self._marked,
            priced_members=membership.priced_members(prices) if membership else (),
            listed=membership is not None,
            own_members=membership is not None and membership.origin is weighing,
            own_sectors=self._classing is weighing,
        )
