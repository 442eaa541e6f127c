"""The risk-free rate: its column, whether it is in percent, and for what period."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from zipline_ssd.data.tables import roles
from zipline_ssd.data.tables.context import ReadContext
from zipline_ssd.data.tables.dates import month_of, parse_dates
from zipline_ssd.data.tables.grid import Grid
from zipline_ssd.data.tables.headers import (
    Header,
    dated_table,
    find_header,
    monthly_header,
    report_extra_rows,
)
from zipline_ssd.data.tables.numerals import is_number, lone_number, parse_numbers, settle_decimal
from zipline_ssd.data.tables.opening import open_grid
from zipline_ssd.data.tables.plan import Plan, plan_by_names, refuse_absent
from zipline_ssd.data.tables.table import Table, by_date
from zipline_ssd.text import some_of

_THREE_MONTHS = re.compile(r"(?i)(?<!\d)(?:3[ _-]?m|13[ _-]?w)|dtb3")
_STALE = pd.Timedelta(days=45)
_IN_A_YEAR = {"day": 252, "week": 52, "month": 12, "year": 1}
# FRED's and Yahoo's Treasury series are always in percent, and for a year.
_SERIES = re.compile(r"(?i)\b(dgs\d+(mo)?|dtb\d|tb\dms|dff|sofr)\b|\^(irx|tnx)")
# In "0.05 is 5%" the sign is that number's, and not the column's.
_SAYS_PERCENT = re.compile(r"(?i)(?<!\d)%|[a-z]\d+%|percent|pct")
# Brazil's central bank writes % a.d., a.m. and a.a.
_SAYS_PERIOD = re.compile(
    r"(?i)(?P<day>(per|\ba)[ _]day|% ?a\.d\b)|(?P<month>(per|\ba)[ _]month|% ?a\.m\b)"
    r"|(?P<year>(per|\ba)[ _](year|annum)|annual|\b[pa]\.a\.)"
)
_TENOR = re.compile(r"(?i)\d ?(?:m|mo|months?|y|yr|years?|w|wk|weeks?)\b")
_FACTORS = ("mktrf", "rmrf", "mkt", "rmkt", "smb", "hml")
_RETURN = ("rf", "riskfree")
# Below this a year's rate is a fraction, and above 1 a percentage. Between, it could be either.
_HIGHEST_FRACTION = 0.25
# No currency has paid less than about -1% a year.
_LOWEST_FRACTION = -0.02
# About 10% a year, as a day's fraction.
_HIGHEST_DAILY = 0.0004


@dataclass(frozen=True)
class Written:
    """A column of rates as it stands in its file.

    ``bare`` marks the values without a percent sign, ``labels`` is all the header's text above
    them, ``titles`` all that above the header, and ``beside`` the first numbers of other columns.
    """

    values: np.ndarray
    bare: np.ndarray
    days: np.ndarray
    name: str
    labels: str
    titles: str
    beside: dict[str, list[float]]

    def annual(self, plan: Plan) -> np.ndarray:
        """The rates for a year, as fractions. Shorter periods are added up, without compounding."""
        values = self.values * _IN_A_YEAR[plan.options["rate_period"]]
        return np.where(self.bare & (plan.options["rate_unit"] == "percent"), values / 100, values)

    @property
    def spacing(self) -> str:
        """The usual time from one row to the next."""
        gaps = np.diff(np.unique(self.days)) / np.timedelta64(1, "D")
        gap = np.median(gaps) if len(gaps) else 1
        return "day" if gap < 5 else "week" if gap < 20 else "month" if gap < 80 else "year"

    @property
    def factor_returns(self) -> list[float]:
        """In a file of factors, their returns. The rate is then a return like them."""
        is_return = roles.key(self.name) in _RETURN
        factors = (v for name, v in self.beside.items() if roles.key(name) in _FACTORS)
        return [abs(value) for values in factors for value in values] if is_return else []


def read_risk_free(origin: ReadContext, sessions: pd.DatetimeIndex) -> pd.Series:
    """The annual rate in force on each session, as a fraction: the latest one known by then."""
    table, written = _open_rates(origin)
    plan, days, column = table.plan, written.days, table.plan.columns["rate"]
    _settle_units(origin, plan, written)
    plan.tell(origin)
    values = written.annual(plan)[:, None]
    for row in np.flatnonzero(np.abs(values) > 5)[:1]:
        raise table.error(int(row), column, "is over 500% a year. Give a rate, not a price.")
    days, values = by_date(table, days, values, [""])
    rates = pd.Series(values[:, 0], pd.DatetimeIndex(days)).dropna()
    if rates.empty or rates.index[0] > sessions[-1]:
        raise origin.error(
            f"it has no rate on or before {sessions[-1].date()}, the last day of prices. Add "
            "earlier rates, or remove the file."
        )
    origin.tell(f"It runs from {rates.min():.2%} to {rates.max():.2%} a year.")
    if rates.index[0] > sessions[0]:
        origin.warn(f"There is no rate before {rates.index[0].date()}, though there are prices.")
    if rates.index[-1] < sessions[-1] - _STALE and len(rates) > 1:
        origin.warn(f"The last rate, of {rates.index[-1].date()}, was carried to the end.")
    return rates.reindex(sessions, method="ffill")


def _open_rates(origin: ReadContext) -> tuple[Table, Written]:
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
    plan = _plan_rate(origin, names, header.date, [k for k in others if samples[k]])
    column = plan.columns["rate"]
    if monthly:
        table = _monthly_rows(grid, header, plan)
    else:
        table = dated_table(grid, header, names, [column], plan)
    # No rate is in the thousands, so the mark in 3,906 is a decimal mark.
    digits = "".join(c for c in table.body[column] if isinstance(c, str) and is_number(c))
    if len(marks := {".", ","}.intersection(digits)) == 1:
        plan.settle(origin, "decimal", marks.pop())
    days = parse_dates(table, [header.date])[0]
    values = parse_numbers(table, [column], percent=True)[:, 0]
    bare = ~np.isnan(values)
    if table.body[column].dtype.kind not in "fiu":
        bare &= np.array(["%" not in text for text in table.texts(column)])
    beside = {
        names[k]: list(filter(None, map(lone_number, texts)))
        for k, texts in samples.items()
        if k != column
    }
    labels = " ".join(row[column] for row in header.rows)
    above = range(header.start - len(header.rows) + header.main)
    titles = " ".join(text for row in above for text in grid.texts(row))
    return table, Written(values, bare, days, names[column], labels, titles, beside)


def _plan_rate(origin: ReadContext, names: list[str], date: int, numeric: list[int]) -> Plan:
    plan = plan_by_names(origin, names)
    refuse_absent(origin, plan.header)
    for role, found in (("date", [date]), ("rate", numeric)):
        if len(found) == 1 and plan.having([role]) != found and not plan.is_stated(role):
            plan.give(role, found[0])
    if "rate" in plan.columns:
        return plan
    choices = [names[k] for k in numeric]
    if not choices:
        raise origin.error("it has no column of numbers. Give two columns, date and rate.")
    usual = next(filter(_THREE_MONTHS.search, choices), choices[0])
    raise origin.error(
        f"no one column holds a rate, among {some_of(choices, 15)}. Choose one. "
        + origin.how_to_set("rate_column", usual)
    )


def _monthly_rows(grid: Grid, header: Header, plan: Plan) -> Table:
    """The rows that are of months, dated by their first days. A table of years may follow them."""
    origin, names = grid.origin, header.rows[0]
    rows = [row for row in grid.text_rows() if row.line >= grid.head[header.start].line]
    days = [month_of(row.cells[0]) for row in rows]
    count = max(number for number, day in enumerate(days, 1) if day)
    body = grid.frame(rows[:count], len(names))
    table = Table(origin, [names[0] or "month", *names[1:]], body, grid.separator, plan=plan)
    if None in days[:count]:
        raise table.error(
            days.index(None), 0, "is not a month. Write it like 2024-01, or remove the row."
        )
    if count < len(rows):
        origin.warn(f"What follows the months was left out, from line {rows[count].line}.")
    origin.tell("Dates are months, and each rate is in force from its month's first day.")
    settle_decimal(table, plan.having(["rate"]), [0])
    body[0] = days[:count]
    return replace(table, body=body).selected()


def _settle_units(origin: ReadContext, plan: Plan, written: Written) -> None:
    period = origin.options.rate_period or _evident_period(origin, written)
    plan.settle(origin, "rate_unit", origin.options.rate_unit or _unit(origin, written, period))
    plan.settle(origin, "rate_period", period or "year")
    if period is None and not _SERIES.search(written.labels) and not _TENOR.search(written.name):
        _doubt_period(origin, written, np.nanmax(np.abs(written.annual(plan)), initial=0))


def _evident_period(origin: ReadContext, written: Written) -> str | None:
    if said := _SAYS_PERIOD.search(written.labels):
        return said.lastgroup
    spacing = written.spacing
    # Daily may say how often a yield is published, so the size must bear it out.
    highest = np.nanmax(np.abs(written.values), initial=0)
    named = spacing == "day" and "daily" in written.labels.lower() and highest < _HIGHEST_DAILY
    if not (named or written.factor_returns):
        return None
    if spacing != "year":
        reason = "is named so" if named else "stands among the returns of factors"
        origin.warn(
            f"{written.name} {reason}, so it was taken to be for a {spacing} and multiplied by "
            f"{_IN_A_YEAR[spacing]}. If it is annual: " + origin.how_to_set("rate_period", "year")
        )
    return spacing


def _unit(origin: ReadContext, written: Written, period: str | None) -> str:
    annual = written.values[written.bare] * _IN_A_YEAR[period or "year"]
    if not len(annual) or _SAYS_PERCENT.search(written.labels) or _SERIES.search(written.labels):
        return "percent"
    if factors := written.factor_returns:
        # A factor moves by a few tenths of a percent in a day, and a few percent in a month.
        return "percent" if np.mean(factors) > 0.1 else "fraction"
    highest = np.abs(annual).max()
    remedy = origin.how_to_set("rate_unit", "percent", "fraction")
    if _SAYS_PERCENT.search(written.titles):
        origin.warn(f"A title speaks of percent, so the rate was read as a percentage. {remedy}")
        return "percent"
    # The yields of one curve share a unit, which the long ones show when the short are near 0.
    curve = [v for name, values in written.beside.items() if _TENOR.search(name) for v in values]
    if (reach := highest if highest > 1 else max(curve, default=0)) > 1:
        what = "The rate" if reach == highest else "The curve"
        origin.warn(f"{what} reaches {reach:g}, so it was read as a percentage. {remedy}")
        return "percent"
    if highest >= _HIGHEST_FRACTION:
        if period is None and written.spacing == "month":
            remedy += ' If it is for a month and not a year, add rate_period = "month".'
        raise origin.error(f"the rate {highest:g} could be {highest:g}% or {highest:.0%}. {remedy}")
    if annual.min() < _LOWEST_FRACTION:
        origin.warn(f"The rate falls to {annual.min():g}, so it was read as a percentage. {remedy}")
        return "percent"
    # No real rate keeps moving by whole percentage points.
    if (np.abs(np.diff(annual)) > 0.0099).sum() >= max(5, len(annual) / 10):
        origin.warn(
            f"The rate was read as a fraction, up to {highest:.0%} a year, but it moves like a low "
            f"rate in percent. {remedy}"
        )
    return "fraction"


def _doubt_period(origin: ReadContext, written: Written, highest: float) -> None:
    """Warn of a rate that was taken to be annual, but is the size of a shorter period's."""
    if not highest:
        return
    if written.spacing == "month" and highest < 0.01:
        period = "month"
    elif highest < 2 * _HIGHEST_DAILY or (
        written.spacing == "day" and _is_daily_percent(origin, written)
    ):
        period = "day"
    else:
        return
    origin.warn(
        f"The rate was read as at most {highest:.3%} a year. If it is "
        f"{'daily' if period == 'day' else 'monthly'}: " + origin.how_to_set("rate_period", period)
    )


def _is_daily_percent(origin: ReadContext, written: Written) -> bool:
    """Whether this could be a factor file's column alone, in which 0.021 is a day's percentage."""
    values = written.values[written.bare]
    named = roles.key(written.name) == "rf" or "daily" in written.labels.lower()
    return named and not origin.options.rate_unit and bool(len(values)) and values.max() < 0.03
