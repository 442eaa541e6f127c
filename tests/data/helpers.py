"""A tiny invented market, and ways to write it."""

import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd

from zipline_ssd import SsdWarning, make_market, read_market

DAYS = pd.to_datetime(["2023-01-11", "2023-01-12", "2023-01-13", "2023-01-17"])
PRICES = pd.DataFrame(
    {"AAA": [1010.5, 1011.25, 1009.75, 1020.5], "BBB": [20.25, np.nan, 21.75, 21.1]}, DAYS
)
WIDE = """\
date,AAA,BBB
2023-01-11,1010.5,20.25
2023-01-12,1011.25,
2023-01-13,1009.75,21.75
2023-01-17,1020.5,21.1
"""


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def write_folder(folder, **tables):
    """Write each table, given as text or as a dated frame, to a CSV file of its name."""
    for name, table in tables.items():
        text = table if isinstance(table, str) else table.to_csv(index_label="date")
        write(folder / f"{name}.csv", text)
    return folder


def as_long(prices):
    table = prices.rename_axis("date").reset_index()
    return table.melt("date", var_name="ticker", value_name="close")


def assert_same(actual, expected):
    pd.testing.assert_frame_equal(
        actual, expected, check_exact=True, check_freq=False, check_index_type=False
    )


def with_warnings(function, *arguments, **keywords):
    """What ``function`` returns, and the text of each warning that it gave."""
    with warnings.catch_warnings(record=True, action="always") as warned:
        returned = function(*arguments, **keywords)
    return returned, [str(each.message) for each in warned]


def read_aloud(folder, **options):
    """`read_market`'s market, and the warnings that it gave."""
    market, said = with_warnings(read_market, folder, **options)
    return SimpleNamespace(market=market, warnings=said)


def warnings_of(reading):
    """Those of `read_aloud`, or of the reading that ``check`` makes."""
    if isinstance(reading, SimpleNamespace):
        return "\n".join(reading.warnings)
    return "\n".join(note.text for note in reading.notes if note.warning)


def market_of(*tickers, **options):
    """A market in which each of ``tickers`` has AAA's prices."""
    with warnings.catch_warnings(action="ignore", category=SsdWarning):
        return make_market(dict.fromkeys(tickers, PRICES["AAA"]), **options)
