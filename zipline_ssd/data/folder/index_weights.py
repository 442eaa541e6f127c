"""The index_weights table: each ticker's factor in a price-based index."""

import numpy as np
import pandas as pd

from zipline_ssd.data.folder.panels import merge_repeats
from zipline_ssd.data.tables import columns
from zipline_ssd.data.tables.notes import Origin
from zipline_ssd.data.tables.numerals import parse_numbers
from zipline_ssd.data.tables.table import open_table
from zipline_ssd.data.tables.tickers import match_tickers, ticker_column
from zipline_ssd.text import some_of


def read_factors(origin: Origin, tickers: pd.Index) -> pd.Series:
    """The factor of each of ``tickers`` that has one."""
    table = open_table(origin, {"ticker": columns.TICKER, "factor": columns.FACTOR}, tickers)
    column = columns.find(table.header, columns.FACTOR) or 0
    written = ticker_column(table, columns.find(table.header, columns.TICKER) or 0)
    values = parse_numbers(table, [column], percent=True, counts=[column])
    for row in np.flatnonzero(values < 0)[:1]:
        raise table.error(int(row), column, "is negative. Correct it.")
    matches = match_tickers(origin, written, tickers)
    names = np.array([matches.get(name, name) for name in written], dtype=object)
    names, values = merge_repeats(table, names, values, lambda name, _: f"the factor of {name}")
    factors = pd.Series(values[:, 0], names).dropna()
    priced = factors.index.isin(tickers)
    if not (factors[priced] > 0).any():
        raise origin.error(
            f"it gives no factor to any of {some_of(tickers)}. Fill it in, or remove the file."
        )
    if not priced.all():
        origin.warn(f"Tickers without prices were left out: {some_of(factors.index[~priced])}.")
    origin.tell(f"Factors are from the column {table.header[column]}; each multiplies a price.")
    return factors[priced]
