"""Counting each position once, where an export lists its lots as well."""

import numpy as np
import pandas as pd

from zipline_ssd.data.tables.cells import is_missing
from zipline_ssd.data.tables.dates import readings
from zipline_ssd.data.tables.roles import key
from zipline_ssd.data.tables.table import Table
from zipline_ssd.text import some_of

_LOT_WORDS = ("lot", "lots", "taxlot", "openlot", "detail")
_TOTAL_WORDS = ("total", "totals", "subtotal", "allaccounts")
_ONE_ROW = "Keep one row for it, with all its shares."
# Brokers round each lot's fraction of a share.
_ROUNDING = 0.005


def same_shares(first: float, second: float) -> bool:
    """Whether two counts of shares agree, but for rounding."""
    return abs(first - second) <= _ROUNDING


def redundant_lots(table: Table, shares: np.ndarray) -> np.ndarray:
    """Which rows are lots that another row already sums."""
    roles = table.plan.columns
    ticker = roles["ticker"]
    # A footnote's mark may be on the summary alone.
    written = table.texts(ticker).str.strip("*! ").str.upper().to_numpy()
    # A lot may have its date, or nothing, in place of the ticker above it.
    unnamed = np.array([not text or bool(readings(text, False)) for text in written], dtype=bool)
    owners = pd.DataFrame({"ticker": written[_latest(~unnamed)]})
    if (account := roles.get("account")) is not None:
        accounts = table.texts(account).to_numpy()
        owners["account"] = accounts[_latest(accounts != "")]
    redundant = np.zeros(len(written), dtype=bool)
    for rows in owners.groupby("ticker", sort=False).indices.values():
        if len(rows) > 1:
            redundant[rows] = _under_totals(table, rows, shares[rows], ticker)
    for rows in owners.groupby(list(owners), sort=False).indices.values():
        if len(rows) > 1 and not redundant[rows].any():
            redundant[rows] = _lots_among(table, rows, shares[rows], unnamed[rows])
    if redundant.any():
        summed = some_of(owners["ticker"][redundant].unique())
        table.origin.warn(f"Lots that another row sums were left out: {summed}.")
    return redundant


def _latest(marked: np.ndarray) -> np.ndarray:
    """For each row, the nearest marked one at or above it, or else the first."""
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked)), 0))


def _under_totals(table: Table, rows: np.ndarray, shares: np.ndarray, ticker: int) -> np.ndarray:
    """Of a ticker's ``rows``, those that rows marked as totals sum, whatever their accounts."""
    totals = np.array([_is_marked(table.row(row), _TOTAL_WORDS) for row in rows])
    if totals.all() or not totals.any():
        return np.zeros(len(rows), dtype=bool)
    if not same_shares(shares[totals].sum(), shares[~totals].sum()):
        raise table.error(rows[totals][0], ticker, f"has a total that its rows miss. {_ONE_ROW}")
    return ~totals


def _is_marked(cells: list[str], words: tuple[str, ...]) -> bool:
    return any(key(text) in words for text in cells)


def _lots_among(
    table: Table, rows: np.ndarray, shares: np.ndarray, unnamed: np.ndarray
) -> np.ndarray:
    """Of one account's ``rows`` for one ticker, those that another of them sums."""
    roles, cells = table.plan.columns, [table.row(row) for row in rows]
    name = cells[0][roles["ticker"]]
    marked = np.array([_is_marked(row, _LOT_WORDS) for row in cells])
    if marked.any() and not marked.all():
        return marked
    if unnamed.any():
        return unnamed & same_shares(shares[unnamed].sum(), shares[~unnamed].sum())
    days = {row[roles["date"]]: None for row in cells if "date" in roles}
    if len([day for day in days if readings(day)]) > 1:
        raise table.origin.error(
            f"{name} is listed on several dates ({some_of(days, 3)}), as in a history of positions "
            "or of transactions. Give only what you hold now; or, if the rows are lots that you "
            f"still hold, rename the column {table.header[roles['date']]} to acquired.",
            table.body.index[rows[0]],
        )
    dates = [tuple(bool(readings(text, False)) for text in row) for row in cells]
    blanks = [tuple(map(is_missing, row)) for row in cells]
    sums = [k for k in (0, len(rows) - 1) if same_shares(2 * shares[k], shares.sum()) and shares[k]]
    for k in sums:
        # A summary has no date of purchase, or stands out by the cells that it fills.
        others = np.arange(len(rows)) != k
        undated = all(sum(dates[k]) < sum(dates[other]) for other in np.flatnonzero(others))
        if undated or (len(rows) > 2 and blanks.count(blanks[k]) == 1):
            return others
    # A bare list of ticker, shares has no summaries, and rows that each have a date are lots.
    if sums and len(rows) > 2 and len(table.header) > 2 and not all(map(any, dates)):
        raise table.origin.error(
            f"the {shares[sums[0]]:g} shares of {name} could be a lot, or the sum of its other "
            f"rows. {_ONE_ROW}",
            table.body.index[rows[sums[0]]],
        )
    return np.zeros(len(rows), dtype=bool)
