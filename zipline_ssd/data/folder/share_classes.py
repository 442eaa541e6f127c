"""Securities that share a ticker in a long table, which another column tells apart."""

import numpy as np
import pandas as pd

from zipline_ssd.data.tables.numerals import is_number
from zipline_ssd.data.tables.roles import IDENTIFYING
from zipline_ssd.data.tables.table import Table
from zipline_ssd.text import some_of


def one_kind_each(table: Table, ticker: int, date: int) -> Table:
    """``table``, with one row for a ticker and date where a column sorts them into kinds.

    An exchange lists a company's bonds under its ticker. The kind that most tickers have is kept.
    """
    plan, (codes, tickers) = table.plan, table.distinct(ticker)
    cells = pd.Series(table.distinct(date)[0] * len(tickers) + codes)
    if not plan.spare or cells.is_unique or plan.columns.keys() & set(IDENTIFYING):
        return table
    shared = cells.duplicated(keep=False).to_numpy()
    for column in plan.spare:
        kinds, name = table.texts(column), table.header[column]
        if any(is_number(text) or ":" in text for text in kinds[shared].unique()[:20]):
            continue
        if pd.MultiIndex.from_arrays([cells[shared], kinds[shared]]).has_duplicates:
            continue
        sizes = pd.Series(codes).groupby(kinds.to_numpy(), sort=False).nunique()
        sizes = sizes.sort_values(ascending=False, kind="stable")
        usual, names = sizes.index[0], some_of(np.array(tickers)[np.unique(codes[shared])])
        mixed = np.isin(codes, codes[shared])
        if sizes.iloc[0] == sizes.iloc[1] or set(codes[shared]) - set(codes[kinds == usual]):
            raise table.origin.error(
                f"{names} have several rows on a date, which {name} tells apart. Keep one kind.",
                lines={f"{table.origin.table}.rows": {name: list(sizes.index)}},
            )
        table.origin.warn(
            f"{names} have several rows on a date. Those whose {name} is {usual}, as most tickers' "
            f"is, were kept. {table.origin.how_to_set('rows.' + name, usual)}",
            "guessed-column",
        )
        return table.rows(~mixed | (kinds == usual).to_numpy())
    return table


def security_names(table: Table, ticker: int, days: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """A code for each row and a name for each code: the ticker, with more where it is shared."""
    columns = table.plan.columns
    # Compustat numbers the issues within each company.
    roles = [role for role in IDENTIFYING[:2] if role in columns][:1]
    roles += ["share_class"] * ("share_class" in columns)
    identifying = [columns[role] for role in roles]
    if not identifying or ticker in identifying:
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
    if roles[0] == "security_id":
        # A security's ticker is often blank on its first and last days.
        latest = stays[stays["ticker"] != ""].sort_values("last").groupby("id")["ticker"].last()
        known = stays["id"].map(latest).fillna(stays["id"])
        stays["ticker"] = stays["ticker"].where(stays["ticker"] != "", known)
        _report_changes(table, stays)
    names = stays["ticker"].copy()
    shared = stays.groupby("ticker")["id"].transform("nunique") > 1
    for _, sharing in stays[shared].groupby("ticker"):
        names[sharing.index] = _names_apart(sharing, roles[0] == "share_class")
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
