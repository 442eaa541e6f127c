"""Securities that share a ticker in a long table, which another column tells apart."""

import numpy as np
import pandas as pd

from zipline_ssd.data.tables import columns
from zipline_ssd.data.tables.table import Table
from zipline_ssd.text import some_of

_PERMANENT = columns.names("permno lpermno permaticker")
# Compustat numbers the issues within each company.
_IDENTIFIER = (*_PERMANENT, "iid")
_SHARE_CLASS = columns.names("shrcls shareclass")


def identifying_columns(names: list[str], ticker: int) -> list[int]:
    """The columns beside the ticker that say which security a row is of."""
    if columns.key(names[ticker]) in _IDENTIFIER:
        return []
    found = (columns.find(names, wanted) for wanted in (_IDENTIFIER, _SHARE_CLASS))
    return [column for column in found if column is not None]


def security_names(table: Table, ticker: int, days: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """A code for each row and a name for each code: the ticker, with more where it is shared."""
    identifying = identifying_columns(table.header, ticker)
    if not identifying:
        return table.distinct(ticker)
    rows = pd.DataFrame(
        {
            "ticker": table.texts(ticker).to_numpy(),
            "id": table.texts(identifying[0]).to_numpy(),
            "kind": table.texts(identifying[-1]).to_numpy(),
            "day": days,
        }
    )
    groups = rows.groupby(["ticker", "id"], sort=False)
    stays = groups.agg(first=("day", "min"), last=("day", "max"), kind=("kind", "last"))
    stays = stays.reset_index()
    identifier = table.header[identifying[0]]
    if columns.key(identifier) in _PERMANENT:
        # A security's ticker is often blank on its first and last days.
        latest = stays[stays["ticker"] != ""].sort_values("last").groupby("id")["ticker"].last()
        known = stays["id"].map(latest).fillna(stays["id"])
        stays["ticker"] = stays["ticker"].where(stays["ticker"] != "", known)
        _report_changes(table, stays)
    names = stays["ticker"].copy()
    shared = stays.groupby("ticker")["id"].transform("nunique") > 1
    for _, sharing in stays[shared].groupby("ticker"):
        names[sharing.index] = _names_apart(sharing, columns.key(identifier) in _SHARE_CLASS)
    if len(renamed := names[names != stays["ticker"]].unique()):
        table.origin.warn(
            f"Securities that share a ticker were told apart by {identifier}: {some_of(renamed)}."
        )
    return groups.ngroup().to_numpy(), list(names)


def _report_changes(table: Table, stays: pd.DataFrame) -> None:
    tickers = stays.sort_values("first").groupby("id")["ticker"].unique()
    if changes := [" to ".join(own) for own in tickers if len(own) > 1]:
        table.origin.warn(
            f"A security that changed its ticker is two stocks, one ending and one starting: "
            f"{some_of(changes)}. To keep it whole, give all its rows one ticker."
        )


def _names_apart(stays: pd.DataFrame, by_class_alone: bool) -> pd.Series:
    """Names for the securities that have had one ticker."""
    each = stays.groupby("id").agg(
        first=("first", "min"), last=("last", "max"), kind=("kind", "last")
    )
    each = each.sort_values("last")
    in_turn = (each["first"].to_numpy()[1:] > each["last"].to_numpy()[:-1]).all()
    if in_turn and by_class_alone:
        return stays["ticker"]  # One stock, whose class was renamed.
    marks = each["kind"] if each["kind"].is_unique and not in_turn else each.index.to_series()
    if in_turn:
        marks.iloc[-1] = ""  # The ticker means its latest holder.
    return (stays["ticker"] + "." + stays["id"].map(marks)).str.removesuffix(".")
