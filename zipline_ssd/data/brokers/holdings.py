"""A file of current holdings."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from zipline_ssd.data.tables import columns
from zipline_ssd.data.tables.notes import Note, Origin, raise_warnings
from zipline_ssd.data.tables.numerals import parse_numbers
from zipline_ssd.data.tables.options import load_options
from zipline_ssd.data.tables.table import open_table
from zipline_ssd.data.tables.tickers import match_tickers, ticker_column
from zipline_ssd.text import some_of


def read_holdings(path: str | Path, tickers: Iterable[str], **options: str | None) -> pd.Series:
    """Read a table of ``ticker, shares``. A header alone means no holdings.

    Parameters
    ----------
    path
        A CSV, TSV, Excel or Parquet file.
    tickers
        The market's tickers, to which the file's spellings are matched. A holding that matches
        none keeps its own spelling.
    **options
        ``decimal``, ``encoding`` or ``sheet``, where the file is ambiguous. They are also read
        from an ``ssd.toml`` beside ``path``.

    Returns
    -------
    pandas.Series
        Shares by ticker, as floats, in the file's order.

    Raises
    ------
    DataError
        For shares that are missing, negative or not numbers, and a spelling that fits two tickers.

    Warns
    -----
    SsdWarning
        If several lots of one ticker were added up, or anything was dropped or assumed.
    """
    path, known = Path(path).expanduser(), set(tickers)
    notes: list[Note] = []
    origin = Origin("holdings", path, load_options(path.parent, options)["holdings"], notes)
    table = open_table(origin, {"ticker": columns.TICKER, "shares": columns.SHARES}, known)
    column = columns.find(table.header, columns.SHARES) or 0
    if columns.key(table.header[column]) == "amount":
        origin.warn(f"The column {table.header[column]} was taken to be shares, not money.")
    written = ticker_column(table, columns.find(table.header, columns.TICKER) or 0)
    shares = parse_numbers(table, [column])[:, 0]
    for row in np.flatnonzero(np.isnan(shares))[:1]:
        raise table.error(int(row), column, "should be a number of shares. Write 0 for none.")
    for row in np.flatnonzero(shares < 0)[:1]:
        raise table.error(
            int(row), column, "is negative, and portfolios are long only. Remove the row."
        )
    matches = match_tickers(origin, written, known)
    lots = pd.Series(shares, pd.Index([matches.get(name, name) for name in written], dtype=object))
    if not lots.index.is_unique:
        repeated = lots.index[lots.index.duplicated()].unique()
        origin.warn(f"Several lots of one ticker were added up: {some_of(repeated)}.")
    raise_warnings(notes)
    return lots.groupby(level=0, sort=False).sum().rename("shares")
