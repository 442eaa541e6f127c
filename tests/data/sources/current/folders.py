"""Looking into a fetched folder."""

import pandas as pd
from numpy.testing import assert_allclose

from tests.free_sources import START


def table(folder, name):
    return pd.read_csv(folder / f"{name}.csv", dtype=str, keep_default_na=False)


def rows(folder, name, ticker):
    cells = table(folder, name)
    return cells[cells.pop("ticker") == ticker].to_numpy().tolist()


def closes(folder):
    prices = table(folder, "prices").astype({"date": "M8[ns]", "adj_close": float})
    return prices.pivot(index="date", columns="ticker", values="adj_close")


def assert_closes(folder, ticker, security, last, first=START):
    found, expected = closes(folder)[ticker].dropna(), security.closes[first:last]
    assert list(found.index) == list(expected.index)
    assert_allclose(found, expected, rtol=1e-8)


def contents(folder):
    """The visible files."""
    return {path.name: path.read_bytes() for path in folder.glob("*") if path.is_file()}
