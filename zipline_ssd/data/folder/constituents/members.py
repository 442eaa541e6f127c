"""Who is a member on each session, and how many of the members have prices."""

import numpy as np
import pandas as pd

from zipline_ssd.data.folder.calendar_fit import listed_days
from zipline_ssd.data.folder.constituents.membership import Membership
from zipline_ssd.data.folder.constituents.spans import span_mask
from zipline_ssd.data.gaps import days_without
from zipline_ssd.data.tables.notes import Origin
from zipline_ssd.text import some_of

_BIAS = "Results will have survivorship bias if the stocks were chosen with hindsight."
# A list that is renewed each quarter may keep a stock this long after its last close.
_QUARTER = 63


def members_by_price(origin: Origin, signed: pd.DataFrame, marked: bool) -> pd.DataFrame:
    """The members where no table lists them. ``marked`` says that negative prices show the rest."""
    if not marked:
        text = f"There is no membership table, so every priced stock is a member. {_BIAS}"
        origin.warn(text, "no-membership-data")
    return signed > 0


def members_by_table(membership: Membership, prices: pd.DataFrame) -> pd.DataFrame:
    """Whether each priced ticker is a member on each session."""
    origin, stays, sessions = membership.origin, membership.stays, prices.index
    members = span_mask(stays, sessions, prices.columns)
    if not (members & prices.notna()).any(axis=None):
        first, last = sessions[[0, -1]].date
        raise origin.error(f"no member has a price from {first} to {last}. Check the dates.")
    if len(absent := prices.columns.difference(stays["ticker"])):
        origin.warn(f"Priced stocks that it does not list are never members: {some_of(absent)}.")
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


def priced_members(membership: Membership, prices: pd.DataFrame) -> tuple[tuple[int, float], ...]:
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
