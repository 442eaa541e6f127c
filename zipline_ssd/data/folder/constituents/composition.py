"""Members, sectors and weights, each from its own table or from one that stands in for it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from zipline_ssd.data.checks import days_without
from zipline_ssd.data.folder.calendar_fit import listed_days
from zipline_ssd.data.folder.constituents.index_weights import place_weights, read_index_weights
from zipline_ssd.data.folder.constituents.membership import (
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
from zipline_ssd.data.folder.constituents.stock_lists import report_future, span_mask
from zipline_ssd.data.indices import build_index, daily_factors, rows_on
from zipline_ssd.data.tables.context import ReadContext
from zipline_ssd.text import some_of

_BIAS = "Results will have survivorship bias if the stocks were chosen with hindsight."
# A list that is renewed each quarter may keep a stock this long after its last close.
_QUARTER = 63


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

    def build(self, origin: ReadContext, name: str, spans: pd.DataFrame | None) -> pd.Series:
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


@dataclass(frozen=True)
class Composition:
    """These fields of a `Market` and its `Source`, and how to build the indices that it lacks."""

    members: pd.DataFrame
    sectors: pd.DataFrame
    subsets: pd.DataFrame
    index_weights: pd.DataFrame | pd.Series | None
    has_membership: bool
    priced_members: tuple[tuple[int, float], ...]
    builder: IndexBuilder


class ConstituentTables:
    """A folder's tables of stocks, read before it is known which of the prices are indices.

    Parameters
    ----------
    signed
        The prices table. A negative price marks a non-member.
    authors
        It is one of the authors' files, which gives the members even if no price is negative.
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
        members = (
            _members_by_table(membership, prices) & ~(signed < 0) if membership else signed > 0
        )
        if not (membership or self._marked):
            text = f"There is no membership table, so every priced stock is a member. {_BIAS}"
            self._origins["membership"].warn(text, "no-membership-data")
        sectors = self._sectors[self._sectors["ticker"].isin(prices.columns)].reset_index(drop=True)
        own_sectors = self._classing is weighing
        own_members = membership is not None and membership.origin is weighing
        if own_sectors:
            sectors = with_earlier_members(weighing, sectors, members)
        eligible = members & prices.notna()
        subsets = subsets_with_stocks(self._classing, self.subsets, sectors, eligible)
        weights = place_weights(weighing, self._stated, prices) if self._stated else None
        return Composition(
            members,
            sectors,
            subsets,
            weights,
            has_membership=not membership.doubt if membership else self._marked,
            priced_members=_priced_members(membership, prices) if membership else (),
            builder=IndexBuilder(
                prices, None if own_members else members, weights, bool(membership), own_sectors
            ),
        )


def _members_by_table(membership: Membership, prices: pd.DataFrame) -> pd.DataFrame:
    """Whether each priced ticker is a member on each session."""
    origin, stays, sessions = membership.origin, membership.stays, prices.index
    members = span_mask(stays, sessions, prices.columns)
    if not (members & prices.notna()).any(axis=None):
        first, last = sessions[[0, -1]].date
        raise origin.error(f"no member has a price from {first} to {last}. Check the dates.")
    if len(absent := prices.columns.difference(stays["ticker"])):
        origin.warn(f"Priced stocks that it does not list are never members: {some_of(absent)}.")
    report_future(origin, stays["start"], sessions)
    if membership.doubt:
        origin.warn(f"{membership.doubt} {_BIAS}", "no-membership-data")
    peopled = members.any(axis=1)
    if not peopled.iloc[0]:
        origin.tell(
            f"Nobody is a member before {peopled.idxmax().date()}, so no run starts earlier."
        )
    if len(empty := sessions[peopled.cummax() & ~peopled]):
        origin.warn(
            f"Nobody is a member on {listed_days(empty)}. Leave a current member's end empty."
        )
    return members


def _priced_members(membership: Membership, prices: pd.DataFrame) -> tuple[tuple[int, float], ...]:
    """``Source.priced_members``, after a warning that names the members without prices."""
    listed = pd.Index(membership.stays["ticker"].unique())
    inside = span_mask(membership.stays, prices.index, listed).to_numpy()
    priced = prices.reindex(columns=listed).notna().to_numpy()
    days, with_price = inside.sum(axis=0), (inside & priced).sum(axis=0)
    if (dropped := (days > 0) & ~listed.isin(prices.columns)).any():
        names = listed[dropped]
        membership.origin.warn(
            "Members without prices were left out, which may flatter the results: "
            f"{some_of(names, 10)}.",
            "share-of-members-with-prices",
        )
        lacking = pd.DataFrame(inside[:, dropped], prices.index, names)
        membership.origin.notes.extend(days_without(lacking, "members-left-out"))
    if not ((days > 0) & (with_price == 0) | (days - with_price > _QUARTER)).any():
        return ()
    counts = pd.DataFrame({"all": inside.sum(axis=1), "priced": (inside & priced).sum(axis=1)})
    years = counts.groupby(np.asarray(prices.index.year)).sum()
    shares = (years["priced"] / years["all"]).dropna()
    return tuple((int(year), float(share)) for year, share in shares.items())
