"""The index_weights table, from a file or a folder of them, to rows of date, ticker and amount."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipline_ssd.data.folder.constituents.amounts import AMOUNT, read_amounts, unsigned_numbers
from zipline_ssd.data.folder.constituents.fund_files import (
    NAME,
    file_date,
    files_of,
    only_stocks,
    open_list,
    report_others,
    stock_columns,
)
from zipline_ssd.data.folder.constituents.snapshots import SNAPSHOT_DATE, date_columns, open_matrix
from zipline_ssd.data.tables import columns
from zipline_ssd.data.tables.dates import parse_dates
from zipline_ssd.data.tables.notes import Origin
from zipline_ssd.data.tables.repeats import merge_repeats
from zipline_ssd.data.tables.table import Table
from zipline_ssd.errors import DataError
from zipline_ssd.text import some_of


@dataclass(frozen=True)
class Stated:
    """What the table states.

    Attributes
    ----------
    rows
        ``date, ticker, amount, sector`` for each stock held, priced or not. ``date`` is NaT if the
        table has none, and ``sector`` empty.
    factors
        The amounts multiply prices, as share counts do. Otherwise they are weights, in any unit.
    """

    rows: pd.DataFrame
    factors: bool

    @property
    def dates(self) -> pd.DatetimeIndex:
        """The table's dates, ascending."""
        return pd.DatetimeIndex(self.rows["date"].dropna().unique()).sort_values()

    def history(self, days: pd.DatetimeIndex) -> pd.DataFrame | None:
        """The rows that bear on ``days``, if they can stand in for membership and sectors."""
        dates = self.dates
        return self.since(days[0]) if len(dates) > 1 and dates[0] <= days[-1] else None

    def since(self, day: pd.Timestamp) -> pd.DataFrame:
        """The rows that are in force on ``day`` or later."""
        dates = self.rows["date"]
        return self.rows[~(dates < dates[dates <= day].max())]


def read_index_weights(origin: Origin, tickers: pd.Index) -> Stated:
    """Read weights, market values or factors, under the spellings of the priced ``tickers``."""
    files = files_of(origin)
    others: list[str] = []
    parts = [_read_file(file, tickers, others) for file in files]
    report_others(origin, others)
    for file, part in zip(files, parts, strict=True):
        if part.rows.empty:
            raise file.error("it gives no stock more than 0. Fill it in, or remove the file.")
        if len(files) > 1 and part.dates.empty:
            raise file.error("it has no date. Put one in its name, like holdings_2024-01-31.csv.")
        if part.factors != parts[0].factors:
            raise file.error(
                "some files in this folder give weights, and others only shares or factors. Give "
                "weights or market values in all."
            )
    rows = _each_date_once(files, parts)
    matches = origin.match_tickers(rows["ticker"].unique(), tickers)
    rows["ticker"] = rows["ticker"].map(lambda name: matches.get(name) or name.upper())
    if not rows["ticker"].isin(tickers).any():
        raise origin.error(
            f"it gives no {'factor' if parts[0].factors else 'weight'} to any of "
            f"{some_of(tickers)}. Fill it in, spell the tickers alike, or remove it."
        )
    for name in rows["ticker"][rows.duplicated(["date", "ticker"])][:1]:
        raise origin.error(f"it lists {name} twice, in different spellings. Keep one row.")
    return Stated(rows, parts[0].factors)


def _each_date_once(files: list[Origin], parts: list[Stated]) -> pd.DataFrame:
    seen: dict[pd.Timestamp, tuple[Origin, pd.DataFrame]] = {}
    for file, part in zip(files, parts, strict=True):
        for day, rows in part.rows.groupby("date", dropna=False):
            other, earlier = seen.setdefault(day, (file, rows))
            if other is file:
                continue
            name = other.path.name if other.path else ""
            if not np.array_equal(rows[["ticker", "amount"]], earlier[["ticker", "amount"]]):
                raise file.error(f"it and {name} both give {day:%Y-%m-%d}, and differ. Keep one.")
            file.tell(f"It repeats {name}, and was counted once.")
    return pd.concat([rows for _, rows in seen.values()], ignore_index=True)


def _read_file(origin: Origin, tickers: pd.Index, others: list[str]) -> Stated:
    required = {"ticker": columns.TICKER, "weight": AMOUNT}
    try:
        table = open_list(origin, required, tickers, numbers=AMOUNT)
    except DataError:
        if (matrix := open_matrix(origin, tickers)) is None:
            raise
        table, days, named = matrix
        return _from_matrix(table, days, stock_columns(table.header, named, tickers, others))
    ticker = columns.find(table.header, columns.TICKER) or 0
    whole, table = table, only_stocks(table, ticker, set(tickers), others)
    if table.body.empty:
        raise origin.error("it lists no stocks. Export it again, or remove it.")
    days, has_column = _dates(table, ticker)
    amounts, factors = read_amounts(table, days, partial=len(whole.body) > len(table.body))
    sector = columns.find(table.header, columns.SECTOR[:4])
    rows = pd.DataFrame(
        {
            "date": days,
            "ticker": table.tickers(ticker).to_numpy(),
            "amount": amounts,
            "sector": "" if sector is None else table.texts(sector).to_numpy(),
        }
    )
    if len(empty := rows["ticker"][rows["amount"].isna()].unique()):
        origin.warn(f"Rows without a number were left out: {some_of(empty)}.")
    lots = not has_column and not factors and columns.find(table.header, NAME) is not None
    rows = _without_repeats(table, rows, lots)
    return Stated(rows[rows["amount"] > 0], factors)


def _from_matrix(table: Table, days: np.ndarray, named: list[int]) -> Stated:
    values = unsigned_numbers(table, named)
    days, values = merge_repeats(
        table,
        days,
        values,
        lambda day, k: f"{table.header[named[k]]} on {pd.Timestamp(day).date()}",
    )
    row, column = np.nonzero(values > 0)
    names = np.array(table.header, dtype=object)[named][column]
    table.origin.tell("Weights are from a column for each ticker.")
    rows = {"date": days[row], "ticker": names, "amount": values[row, column], "sector": ""}
    return Stated(pd.DataFrame(rows), factors=False)


def _dates(table: Table, ticker: int) -> tuple[np.ndarray, bool]:
    """Each row's date, NaT if there is none, and whether they are from a column."""
    column = columns.find(table.header, SNAPSHOT_DATE)
    day = file_date(table) if column is None else None
    amounts = (k for k, name in enumerate(table.header) if columns.key(name) in AMOUNT)
    for other in date_columns(table, {ticker, column, *amounts}):
        name = table.header[other] or f"column {other + 1}"
        remedy = " If they are the dates of the weights, name that column date."
        if column is None and table.texts(ticker).duplicated().mean() > 0.25:
            raise table.origin.error(f"it is not clear what the dates under {name} are.{remedy}")
        if day is None:
            table.origin.warn(f"The dates under {name} were not used.{remedy * (column is None)}")
        else:
            table.origin.tell(f"The dates under {name} were not used: the file has its own.")
    if column is not None:
        return parse_dates(table, [column])[0], True
    return np.full(len(table.body), np.datetime64(day, "ns")), False


def _without_repeats(table: Table, rows: pd.DataFrame, lots: bool) -> pd.DataFrame:
    """A row for each date and ticker. With ``lots``, rows that differ are added up."""
    groups = rows.groupby(["date", rows["ticker"].str.upper()], dropna=False)
    if groups.ngroups == len(rows):
        return rows
    keys, amounts = groups.ngroup().to_numpy(), rows["amount"]
    if lots and (differ := groups["amount"].transform("nunique") > 1).any():
        names = some_of(rows["ticker"][differ].unique())
        table.origin.warn(f"Rows that share a ticker were added up: {names}.")
        amounts = amounts.mask(differ, groups["amount"].transform("sum"))
    firsts = rows.iloc[np.unique(keys, return_index=True)[1]]

    def describe(key: object, _: int) -> str:
        day, ticker = firsts[["date", "ticker"]].to_numpy()[key]
        return ticker if pd.isna(day) else f"{ticker} on {day:%Y-%m-%d}"

    return firsts.assign(
        amount=merge_repeats(table, keys, amounts.to_numpy()[:, None], describe)[1]
    )
