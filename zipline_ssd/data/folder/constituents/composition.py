"""Members, sectors and weights, each from its own table or from one that stands in for it."""

from dataclasses import dataclass

import pandas as pd

from zipline_ssd.data.folder.constituents.index_recipe import Recipe
from zipline_ssd.data.folder.constituents.index_weights import read_index_weights
from zipline_ssd.data.folder.constituents.members import (
    members_by_price,
    members_by_table,
    priced_members,
)
from zipline_ssd.data.folder.constituents.membership import (
    Membership,
    membership_of_holdings,
    read_membership,
)
from zipline_ssd.data.folder.constituents.sectors import (
    no_sectors,
    read_sectors,
    sectors_of_holdings,
    subsets_with_stocks,
    with_earlier_members,
)
from zipline_ssd.data.folder.constituents.weight_history import place_weights
from zipline_ssd.data.folder.subsets_table import blank_subsets, read_subsets
from zipline_ssd.data.tables.notes import Origin


@dataclass(frozen=True)
class Composition:
    """These fields of a `Market` and its `Source`, and how to build the indices that it lacks."""

    members: pd.DataFrame
    sectors: pd.DataFrame
    subsets: pd.DataFrame
    index_weights: pd.DataFrame | pd.Series | None
    has_membership: bool
    priced_members: tuple[tuple[int, float], ...]
    recipe: Recipe


class Lists:
    """A folder's tables of stocks, read before it is known which of the prices are indices.

    Parameters
    ----------
    signed
        The prices table. A negative price marks a non-member.
    authors
        It is one of the authors' files, which gives the members even if no price is negative.
    """

    def __init__(self, origins: dict[str, Origin], signed: pd.DataFrame, authors: bool) -> None:
        self._origins, weighing = origins, origins["index_weights"]
        self._marked = authors or bool((signed.to_numpy() < 0).any())
        self._stated = read_index_weights(weighing, signed.columns) if weighing.given else None
        history = self._stated.history(signed.index) if self._stated else None
        self._sectors, self.subsets, self._sectors_origin = _read_sectors_and_subsets(
            origins, signed.columns, history
        )
        self._membership = _read_membership(origins, signed, None if self._marked else history)

    @property
    def stocks(self) -> set[str]:
        """The tickers that are listed as members, or in a sector."""
        members = self._membership.stays["ticker"] if self._membership else ()
        return {*self._sectors["ticker"], *members}

    def composition(self, signed: pd.DataFrame) -> Composition:
        """What they say of the stocks and sessions in ``signed``."""
        prices, membership, weighing = (
            signed.abs(),
            self._membership,
            self._origins["index_weights"],
        )
        if membership:
            members = members_by_table(membership, prices)
        else:
            members = members_by_price(self._origins["membership"], signed, self._marked)
        sectors = self._sectors[self._sectors["ticker"].isin(prices.columns)].reset_index(drop=True)
        own_sectors = self._sectors_origin is weighing
        own_members = membership is not None and membership.origin is weighing
        if own_sectors:
            sectors = with_earlier_members(weighing, sectors, members)
        eligible = members & prices.notna()
        subsets = subsets_with_stocks(self._sectors_origin, self.subsets, sectors, eligible)
        weights = place_weights(weighing, self._stated, prices) if self._stated else None
        return Composition(
            members,
            sectors,
            subsets,
            weights,
            has_membership=not membership.doubt if membership else self._marked,
            priced_members=priced_members(membership, prices) if membership else (),
            recipe=Recipe(
                prices, None if own_members else members, weights, bool(membership), own_sectors
            ),
        )


def _read_sectors_and_subsets(
    origins: dict[str, Origin], tickers: pd.Index, history: pd.DataFrame | None
) -> tuple[pd.DataFrame, pd.DataFrame, Origin]:
    """The sectors, the subsets, and the table that gave the sectors."""
    origin = origins["sectors"]
    if origin.given:
        sectors, names = read_sectors(origin, tickers)
    else:
        weighing = origins["index_weights"]
        sectors = (
            no_sectors() if history is None else sectors_of_holdings(weighing, history, tickers)
        )
        names = set(sectors["sector"])
        origin = weighing if names else origin
    if not origins["subsets"].given:
        if not names:
            origin.tell("There is no sectors table, so only standard SSD can run.")
        return sectors, blank_subsets(names), origin
    if not names:
        raise origins["subsets"].error(
            "nothing says which stocks are in these subsets. Add sectors.csv, with the columns "
            "ticker and sector."
        )
    return sectors, read_subsets(origins["subsets"], names), origin


def _read_membership(
    origins: dict[str, Origin], signed: pd.DataFrame, history: pd.DataFrame | None
) -> Membership | None:
    origin = origins["membership"]
    if not origin.given:
        return (
            None if history is None else membership_of_holdings(origins["index_weights"], history)
        )
    membership = read_membership(origin, signed.columns)
    if (signed.to_numpy() < 0).any():
        raise origin.error(
            "the prices have negative values, which mark non-members too. Remove the minus signs, "
            "or this table."
        )
    return membership
