"""Which column of an index_weights table says how much is held, and in what unit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from zipline_ssd.data.tables import columns
from zipline_ssd.data.tables.notes import Origin
from zipline_ssd.data.tables.numerals import parse_numbers
from zipline_ssd.data.tables.table import Table
from zipline_ssd.errors import DataError
from zipline_ssd.text import some_of

_FACTOR = ("factor", "gamma")
_WEIGHT = (
    *("weight", "indexweight", "weights", "weighting", "weightpct", "weightpercent"),
    *("portfolioweight", "percent", "percentage", "pct", "ofnetassets", "percentofnetassets"),
    *("offund", "percentoffund", "offunds", "ofportfolio", "ofindex", "allocation"),
)
_VALUE = (
    "marketvalue",
    "marketcap",
    "marketcapitalization",
    "marketcapitalisation",
    "mktcap",
    "mktval",
    "mcap",
    "value",
)
_SHARES = ("indexshares", "shares", "sharesoutstanding", "sharesheld", "quantity")
AMOUNT = (*_FACTOR, *_WEIGHT, *_VALUE, *_SHARES)
_INDEX = columns.names("indexname indexcode indexid fundticker fundname fund etf index")

# A weight in percent with two decimals is off by up to half of this.
_ROUNDING = 1e-4


def read_amounts(table: Table, days: np.ndarray, partial: bool) -> tuple[np.ndarray, bool]:
    """Each row's amount from the best column, and whether it is a factor.

    ``partial`` says that cash and the like were left out, so the weights may fall short of 100%.
    """
    origin, header = table.origin, table.header
    factor, weight, value, shares = (
        columns.find(header, names) for names in (_FACTOR, _WEIGHT, _VALUE, _SHARES)
    )
    dated = not np.isnat(days[0])
    if factor is None and weight is None and (value is None or not dated):
        factor = shares
        price = columns.find(header, ("price", "close", "lastprice"))
        if dated and shares is not None and price is not None:
            origin.tell(f"Weights are from {header[shares]} times {header[price]}.")
            return unsigned_numbers(table, [shares, price]).prod(axis=1), False
        if dated:
            origin.warn(
                "Its share counts were multiplied by adjusted closes, which is wrong for a stock "
                "that split later. Give weights or market values instead."
            )
    if factor is not None:
        origin.tell(f"Factors are from the column {header[factor]}; each multiplies a price.")
        return unsigned_numbers(table, [factor])[:, 0], True
    column = (value or 0) if weight is None else weight
    amounts = unsigned_numbers(table, [column])[:, 0]
    if weight is not None:
        _refuse_several_indices(table, amounts, days)
        _report_odd_totals(origin, amounts, days, partial)
        if value is not None and (exact := _unrounded(table, value, amounts, days)) is not None:
            column, amounts = value, exact
    origin.tell(f"Weights are from the column {header[column]}.")
    return amounts, False


def unsigned_numbers(table: Table, positions: list[int]) -> np.ndarray:
    """The columns at ``positions`` as numbers, of which none may be negative."""
    values = parse_numbers(table, positions, percent=True, counts=positions)
    for row, column in np.argwhere(values < 0)[:1]:
        raise table.error(row, positions[column], "is negative. Correct it.")
    return values


def _unrounded(
    table: Table, column: int, weights: np.ndarray, days: np.ndarray
) -> np.ndarray | None:
    """The market values, if the weights are only those rounded, and not capped or converted."""
    try:
        values = unsigned_numbers(replace(table, origin=replace(table.origin, notes=[])), [column])[
            :, 0
        ]
    except DataError:
        return None
    both = pd.DataFrame({"weight": weights, "value": values})
    shares = both / both.groupby(days.view(np.int64)).transform("sum")
    agree = np.allclose(shares["weight"], shares["value"], rtol=0.01, atol=_ROUNDING)
    return values if agree else None


def _refuse_several_indices(table: Table, weights: np.ndarray, days: np.ndarray) -> None:
    """Refuse a table in which the weights of more than one index are whole on one date."""
    if (column := columns.find(table.header, _INDEX)) is None:
        return
    keys = [days.view(np.int64), table.texts(column).to_numpy()]
    each = pd.Series(weights).groupby(keys).agg(["sum", "size"])
    # A lone row is no index: pandas numbers its rows in a column of that name.
    is_whole = each["sum"].between(0.95, 1.05) | each["sum"].between(95, 105)
    whole = each.index[is_whole & (each["size"] > 1)]
    if whole.get_level_values(0).has_duplicates:
        raise table.origin.error(
            f"it has the weights of several indices, under {table.header[column]}: "
            f"{some_of(whole.unique(1))}. Keep the rows of one."
        )


def _report_odd_totals(
    origin: Origin, weights: np.ndarray, days: np.ndarray, partial: bool
) -> None:
    totals = pd.Series(weights).groupby(days, dropna=False).sum()
    whole = np.where(totals < 1.5, 1, 100)
    odd = totals[(totals < 150) & ((totals / whole - 1).abs() > (0.1 if partial else 0.05))]
    if len(odd):
        sums = (
            f"{total:.3g}{'' if pd.isna(day) else f' on {day:%Y-%m-%d}'}"
            for day, total in odd.items()
        )
        origin.warn(
            f"The weights sum to {some_of(sums, 3)}, not to 1 or 100, and were rescaled. Stocks "
            "may be missing."
        )
