"""The risk-free rate."""

import re

import numpy as np
import pandas as pd

from zipline_ssd.data.folder.panels import dated_rows
from zipline_ssd.data.folder.rate_units import Written, annual_fractions
from zipline_ssd.data.tables import roles
from zipline_ssd.data.tables.dates import month_of
from zipline_ssd.data.tables.file_formats.opening import open_grid
from zipline_ssd.data.tables.headers import Header, find_header, monthly_header, report_extra_rows
from zipline_ssd.data.tables.notes import Origin
from zipline_ssd.data.tables.numerals import is_number, lone_number, parse_numbers
from zipline_ssd.data.tables.plan import locate, plan_by_names, refuse_absent
from zipline_ssd.data.tables.raw_rows import Grid
from zipline_ssd.data.tables.repeats import merge_repeats
from zipline_ssd.data.tables.table import Table
from zipline_ssd.text import some_of

_THREE_MONTHS = re.compile(r"(?i)(?<!\d)(?:3[ _-]?m|13[ _-]?w)|dtb3")
_STALE = pd.Timedelta(days=45)


def read_risk_free(origin: Origin, sessions: pd.DatetimeIndex) -> pd.Series:
    """The annual rate in force on each session, as a fraction: the latest one known by then."""
    grid = open_grid(origin)
    monthly = monthly_header(grid)
    header = monthly or find_header(grid)
    names = header.rows[header.main]
    others = [k for k, name in enumerate(names) if k != header.date and not roles.is_unnamed(name)]
    if not others and header.main > 1:
        # yfinance's header: a row of fields, a row with the symbol, and then the date's name.
        names, others = header.rows[header.main - 2], list(range(1, len(names)))
        header.rows[header.main][:] = names
    report_extra_rows(grid, header, {header.main})
    samples = {k: list(filter(is_number, grid.first_texts(header.start, k))) for k in others}
    column = _rate_column(origin, names, [k for k in others if samples[k]])
    table, days = (
        _monthly_rows(grid, header) if monthly else dated_rows(grid, header, names, [column])
    )
    values = parse_numbers(table, [column], percent=True)
    bare = ~np.isnan(values[:, 0])
    if table.body[column].dtype.kind not in "fiu":
        bare &= np.array(["%" not in text for text in table.texts(column)])
    beside = {
        names[k]: list(filter(None, map(lone_number, texts)))
        for k, texts in samples.items()
        if k != column
    }
    labels = " ".join(row[column] for row in header.rows)
    written = Written(values[:, 0], bare, days, names[column], labels, beside)
    values = annual_fractions(origin, written)[:, None]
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


def _rate_column(origin: Origin, names: list[str], numeric: list[int]) -> int:
    wanted = origin.options.rate_column or origin.options.price_column
    plan = plan_by_names(origin, names)
    refuse_absent(origin, plan.header)
    column = plan.columns.get("rate")
    if wanted:
        column = locate(plan.header, wanted)
    elif len(numeric) == 1 and not plan.is_stated("rate"):
        column = numeric[0]
    if column is not None:
        return column
    choices = [names[k] for k in numeric]
    if not choices:
        raise origin.error("it has no column of numbers. Give two columns, date and rate.")
    problem = f"no column is named {wanted}" if wanted else "no one column holds a rate"
    usual = next(filter(_THREE_MONTHS.search, choices), choices[0])
    raise origin.error(
        f"{problem}, among {some_of(choices, 15)}. Choose one. "
        + origin.how_to_set("rate_column", usual)
    )


def _monthly_rows(grid: Grid, header: Header) -> tuple[Table, np.ndarray]:
    """The rows that are of months, and each one's first day. A table of years may follow them."""
    origin, names = grid.origin, header.rows[0]
    rows = [row for row in grid.text_rows() if row.line >= grid.head[header.start].line]
    days = [month_of(row.cells[0]) for row in rows]
    count = max(number for number, day in enumerate(days, 1) if day)
    body = grid.frame(rows[:count], len(names))
    table = Table(origin, [names[0] or "month", *names[1:]], body, grid.separator)
    if None in days[:count]:
        raise table.error(
            days.index(None), 0, "is not a month. Write it like 2024-01, or remove the row."
        )
    if count < len(rows):
        origin.warn(f"What follows the months was left out, from line {rows[count].line}.")
    origin.tell("Dates are months, and each rate is in force from its month's first day.")
    return table, np.array(days[:count], dtype="datetime64[ns]")
