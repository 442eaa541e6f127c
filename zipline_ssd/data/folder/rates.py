"""The risk-free rate."""

import re

import numpy as np
import pandas as pd

from zipline_ssd.data.folder.panels import dated_rows, merge_repeats
from zipline_ssd.data.tables import columns
from zipline_ssd.data.tables.file_formats.opening import open_grid
from zipline_ssd.data.tables.headers import find_header, report_extra_rows
from zipline_ssd.data.tables.notes import Origin
from zipline_ssd.data.tables.numerals import is_number, parse_numbers
from zipline_ssd.text import some_of

_RATE = ("rate", "riskfree", "riskfreerate", "rf", "yield", "value", *columns.CLOSE)
# FRED's and Yahoo's Treasury series are always in percent.
_SAYS_PERCENT = re.compile(r"(?i)%|percent|pct|\b(dgs\d+(mo)?|dtb\d|tb\dms|dff|sofr)\b|\^(irx|tnx)")
# Below this a number is a fraction, and above 1 a percentage. In between it could be either.
_HIGHEST_FRACTION = 0.25
_STALE = pd.Timedelta(days=45)


def read_risk_free(origin: Origin, sessions: pd.DatetimeIndex) -> pd.Series:
    """The annual rate in force on each session, as a fraction: the latest one known by then."""
    grid = open_grid(origin)
    header = find_header(grid)
    names = header.rows[header.main]
    others = [
        k for k, name in enumerate(names) if k != header.date and not columns.is_unnamed(name)
    ]
    if not others and header.main > 1:
        # yfinance's header: a row of fields, a row with the symbol, and then the date's name.
        names, others = header.rows[header.main - 2], list(range(1, len(names)))
        header.rows[header.main][:] = names
    report_extra_rows(grid, header, {header.main})
    numeric = [
        k
        for k in others
        if any(is_number(row.cells[k]) for row in grid.head[header.start :] if k < len(row.cells))
    ]
    column = numeric[0] if len(numeric) == 1 else columns.find(names, _RATE)
    if column is None:
        raise origin.error(
            f"no one column holds a rate, among {some_of(filter(None, names))}. Give two columns, "
            "date and rate."
        )
    table, days = dated_rows(grid, header, names, [column])
    values = parse_numbers(table, [column], percent=True)
    bare = ~np.isnan(values[:, 0])
    if table.body[column].dtype.kind not in "fiu":
        bare &= np.array(["%" not in text for text in table.texts(column)])
    if bare.any():
        labels = " ".join(row[column] for row in header.rows)
        if _unit(origin, values[bare, 0], labels) == "percent":
            values = np.where(bare[:, None], values / 100, values)
    for row in np.flatnonzero(np.abs(values) > 5)[:1]:
        raise table.error(int(row), column, "is over 500% a year. Give a rate, not a price.")
    days, values = merge_repeats(table, days, values, lambda day, _: f"{pd.Timestamp(day).date()}")
    rates = pd.Series(values[:, 0], pd.DatetimeIndex(days)).dropna()
    if rates.empty or rates.index[0] > sessions[-1]:
        raise origin.error(
            f"it has no rate on or before {sessions[-1].date()}, the last day of prices. Add "
            "earlier rates, or remove the file."
        )
    origin.tell(f"From the column {names[column]}: {rates.min():.2%} to {rates.max():.2%} a year.")
    if rates.index[0] > sessions[0]:
        origin.warn(f"There is no rate before {rates.index[0].date()}, though there are prices.")
    if rates.index[-1] < sessions[-1] - _STALE and len(rates) > 1:
        origin.warn(f"The last rate, of {rates.index[-1].date()}, was carried to the end.")
    return rates.reindex(sessions, method="ffill")


def _unit(origin: Origin, values: np.ndarray, labels: str) -> str:
    if origin.options.rate_unit:
        return origin.options.rate_unit
    if _SAYS_PERCENT.search(labels):
        return "percent"
    highest = np.abs(values).max()
    remedy = origin.how_to_set("rate_unit", "percent", "fraction")
    if highest > 1:
        origin.warn(f"The rate reaches {highest:g}, so it was read as a percentage. {remedy}")
        return "percent"
    if highest >= _HIGHEST_FRACTION:
        raise origin.error(f"the rate {highest:g} could be {highest:g}% or {highest:.0%}. {remedy}")
    # No real rate keeps moving by whole percentage points.
    if (np.abs(np.diff(values)) > 0.0099).sum() >= max(5, len(values) / 10):
        origin.warn(
            f"The rate was read as a fraction, up to {highest:.0%} a year, but it moves like a low "
            f"rate in percent. {remedy}"
        )
    elif 0 < highest < 0.0004:
        origin.warn(
            f"The rate is at most {highest:.3%} a year. If it is daily, multiply it by 252."
        )
    return "fraction"
