"""What a minus sign among prices means, and numbers that are returns and not prices at all."""

import numpy as np
import pandas as pd

from zipline_ssd.data.folder.discovery import is_authors_prices
from zipline_ssd.data.tables.context import ReadContext
from zipline_ssd.data.tables.dates import NOT_DAILY
from zipline_ssd.data.tables.numerals import lone_number
from zipline_ssd.errors import DataError

# Enough days to tell returns from prices.
_SAMPLE = 120


def returns_error(origin: ReadContext, sign: str) -> DataError:
    """The refusal of returns where levels belong."""
    wanted = "prices" if origin.table == "prices" else "levels"
    return origin.error(
        f"{sign}. Give {wanted}, not returns: (1 + returns).cumprod(), with the returns as "
        "fractions." + f" {NOT_DAILY}" * (wanted == "prices")
    )


def refuse_returns(origin: ReadContext, prices: pd.DataFrame) -> None:
    """Refuse a table if its first numbers behave as returns do."""
    values = prices.to_numpy()[:_SAMPLE]
    sizes, known = np.abs(values), np.isfinite(values)
    steps = (known[1:] & known[:-1]).sum(axis=0)
    # No price moves by a quarter on most days, whatever its sign is meant to say.
    leaps = (np.maximum(sizes[1:], sizes[:-1]) > 1.25 * np.minimum(sizes[1:], sizes[:-1])).sum(0)
    wild = (steps >= 3) & (2 * leaps > steps)
    small = ~(sizes >= 0.2).any(axis=0)
    for column in np.flatnonzero((wild | (small & (2 * leaps > steps))) & (values < 0).any(0))[:1]:
        name = prices.columns[column]
        raise returns_error(origin, f"the numbers of {name} leap and change sign, as returns do")
    if wild.all() and small.all():
        raise returns_error(origin, "its numbers are small and leap about, as returns do")
    if steps.min() >= 20 and (np.abs(values[known] - 1) < 0.5).all():
        # Prices wander, so a day's change is small beside their spread. Returns do not.
        spread = np.nanvar(values, axis=0)
        scattered = np.nanvar(np.diff(values, axis=0), axis=0) > 1.2 * spread
        centred = np.abs(np.nanmean(values, axis=0) - 1) < 0.01
        if (scattered & centred & (spread > 0.002**2)).all():
            raise origin.error(
                "its numbers scatter around 1, as gross returns do. Give their running product: "
                "returns.cumprod()."
            )


def refuse_written_returns(origin: ReadContext, cells: list[str], name: str) -> None:
    """Refuse the first ``cells`` of a column that could not be read, if they are returns."""
    if len(cells) > 1 and all(text.endswith("%") for text in cells):
        raise returns_error(origin, f"the numbers of {name} are percentages, as returns are")
    if cells:
        refuse_returns(origin, pd.DataFrame({name: map(lone_number, cells)}, dtype=float))


def explain_signs(origin: ReadContext, prices: pd.DataFrame) -> None:
    """Say that negative prices mark non-members, unless they are too restless for that."""
    values = prices.to_numpy()
    negative = values < 0
    if not negative.any():
        return
    flips = (values[1:] * values[:-1] < 0).sum()
    if flips > max(10, 0.2 * np.isfinite(values).sum()):
        raise returns_error(origin, "its numbers keep changing sign, as returns do")
    meaning = "A negative price means that the stock was out of the index that day"
    if origin.path and is_authors_prices(origin.path):
        origin.tell(f"{meaning}.")
    else:
        row, column = np.argwhere(negative)[0]
        origin.warn(
            f"{meaning}, as in the paper's files, and its absolute value is the price. There are "
            f"{negative.sum():,}; the first is {prices.columns[column]} on "
            f"{prices.index[row].date()}. If they are mistakes, correct them."
        )
