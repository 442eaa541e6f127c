"""Dates as people write them, with the order of day and month decided by the whole column."""

import datetime
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from zipline_ssd.data.tables.cells import is_missing
from zipline_ssd.data.tables.context import ReadContext
from zipline_ssd.data.tables.table import Table

NOT_DAILY = (
    "For weekly, monthly or undated returns, use zipline_ssd.estimators with skfolio: see "
    "docs/skfolio.md."
)

# Whatever the time and its zone, the date is the one written before them.
_TIME = re.compile(r"(?i)(?:T|,? )\d{1,2}:\d\d[\d:.,]* ?(?:[ap]m)? ?[a-z/_]* ?(?:[+-][\d:]+)?$")
_ZONE = re.compile(r"(?i)(?<![a-z])(?![ap]m\b)[a-z/_]+")
# The day of the week may follow, as in 2024/01/31(水).
_YEAR_FIRST = re.compile(
    r"(\d{4})(?:[-/.年년] ?(\d\d?)[-/.月월] ?(\d\d?)[.日일]?(?: ?[(,]\D{1,4})?|(\d\d)(\d\d))"
)
# Taiwan counts its years from 1912, and Japan from the start of each era.
_BEFORE_ERA = {"": 1911, "S": 1925, "昭和": 1925, "H": 1988, "平成": 1988, "R": 2018, "令和": 2018}
IN_AN_ERA = re.compile(
    r"([SHR]|昭和|平成|令和|(?=1[0-4]\d[/年]))(\d{1,3})[./年](\d\d?)[./月](\d\d?)日?"
)
_UNORDERED = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)")
_UNIX_TIME = re.compile(r"\d{9,10}(?:\d{3}){0,3}")
_MONTH = re.compile(r"(1[89]\d\d|2[01]\d\d)[-/.mM]?(0[1-9]|1[0-2])")
_WEEKDAY = re.compile(r"(?i)^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
# In English, German, French, Spanish, Portuguese, Italian and Dutch.
_MONTH_NAMES = (
    "january januar janvier enero janeiro gennaio januari",
    "february februar février febrero fevereiro febbraio februari",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august août agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dezembro dicembre",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, 10)
    if name[:length] != "jui"
}
_OPEN_ENDS = ("present", "current", "now", "today", "open", "active", "ongoing")
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30).toordinal()
_EARLIEST, _LATEST = datetime.date(1800, 1, 1).toordinal(), datetime.date(2200, 1, 1).toordinal()
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@lru_cache(maxsize=50_000)
def readings(text: str, counts: bool = True) -> dict[str, int]:
    """The days, as ordinals, that ``text`` can mean, by the order of its parts.

    The key is empty if the order is beyond doubt. With ``counts``, a bare number is a
    spreadsheet's count of days or a Unix time.
    """
    if len(text) == 10 and text[4] == text[7] == "-":
        try:
            return {"": datetime.date.fromisoformat(text).toordinal()}
        except ValueError:
            return {}
    if ":" in text:
        text = _TIME.sub("", text)
    if match := _YEAR_FIRST.fullmatch(text):
        return _valid({"": (match[1], match[2] or match[4], match[3] or match[5])})
    if match := IN_AN_ERA.fullmatch(text):
        return _valid({"": (str(_BEFORE_ERA[match[1]] + int(match[2])), match[3], match[4])})
    if match := _UNORDERED.fullmatch(text):
        first, second, third = match.groups()
        orders = {"dmy": (third, second, first), "mdy": (third, first, second)}
        if len(first) == len(third) == 2:
            orders["ymd"] = (first, second, third)
        return _valid(orders)
    if counts and re.fullmatch(r"[1-7]\d{4}(\.\d+)?", text):
        return {"": _SPREADSHEET_EPOCH + int(text[:5])}
    # Seconds, or their thousandths, millionths or billionths. Only the last can be nothing else.
    if _UNIX_TIME.fullmatch(text) and (counts or len(text) >= 18):
        return {"": _EPOCH + int(text) // (86_400 * 1000 ** (len(text) // 3 - 3))}
    words = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text.lower()))
    words = [word for word in words[bool(_WEEKDAY.match(text)) :] if word != "de"]
    numbers = [word for word in words if word.isdecimal()]
    months = [_MONTHS[word] for word in words if word in _MONTHS]
    if len(words) == 3 and len(numbers) == 2 and months:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return _valid({"": (year, str(months[0]), day)})
    return {}


def is_date(text: str) -> bool:
    """Whether ``text`` is a date even under no header that says so."""
    # Identifiers and amounts of eight digits may read as dates in any century.
    return bool(readings(text, False)) and (not text.isdecimal() or text[:2] in ("19", "20"))


def month_of(text: str) -> str | None:
    """The first day of a month that is written like 202401 or 2024-01."""
    match = _MONTH.fullmatch(text)
    return f"{match[1]}-{match[2]}-01" if match else None


def _valid(orders: dict[str, tuple[str, str, str]]) -> dict[str, int]:
    days = {}
    for order, (year, month, day) in orders.items():
        full_year = int(year)
        if len(year) == 2:
            full_year += 2000 if 2000 + full_year <= datetime.date.today().year + 1 else 1900
        try:
            days[order] = datetime.date(full_year, int(month), int(day)).toordinal()
        except (ValueError, OverflowError):
            continue
    return days


@lru_cache(maxsize=16)
def _sure_days(texts: tuple[str, ...]) -> np.ndarray:
    """Each text's ordinal if its order is beyond doubt, or else 0. Many files have the same."""
    return np.array([readings(text).get("", 0) for text in texts], dtype=np.int64)


def settle_date_order(table: Table, columns: Iterable[int]) -> None:
    """Put in the plan the order that fits most dates, unless a rival reads one otherwise."""
    origin = table.origin
    written = (tuple(table.distinct(column)[1]) for column in columns)
    unsure = (texts[k] for texts in written for k in np.flatnonzero(_sure_days(texts) == 0))
    unordered = list(filter(None, map(readings, unsure)))
    if not unordered:
        return
    fits = {order: sum(order in days for days in unordered) for order in _ORDER_NAMES}
    best = [order for order in fits if fits[order] == max(fits.values())]
    if origin.options.date_order or fits[best[0]] < len(unordered):
        table.plan.settle(origin, "date_order", best[0])
        return

    def span(order: str) -> int:
        return int(np.ptp([days[order] for days in unordered]))

    # Nearly every date with a two-digit year also reads backwards, but then scattered over decades.
    if "ymd" in best[1:]:
        daily = origin.table in ("prices", "benchmarks", "risk_free")
        if not daily:
            report_year_last(origin, *best[:-1])
        best = ["ymd"] if daily and span("ymd") < min(map(span, best[:-1])) else best[:-1]
    if all(days[best[0]] == days[best[-1]] for days in unordered):
        table.plan.settle(origin, "date_order", best[0])


def report_year_last(origin: ReadContext, *orders: str) -> None:
    """Warn that dates which could be year first were read in one of ``orders``."""
    remedy = origin.how_to_set("date_order", *orders, "ymd")
    origin.warn(f"Two-digit years were taken to come last. {remedy}")


def parse_dates(
    table: Table, columns: Sequence[int], open_ended: bool = False, start: int | None = None
) -> list[np.ndarray]:
    """Each of ``columns`` as naive dates, in the plan's order of day and month.

    With ``open_ended``, an empty cell, "present" or a date such as 9999-12-31 is NaT. The column
    ``start`` cannot be open to the future.
    """
    return [_parse_column(table, column, open_ended, column == start) for column in columns]


def _parse_column(table: Table, column: int, open_ended: bool, is_start: bool) -> np.ndarray:
    (codes, texts), order = table.distinct(column), table.plan.options.get("date_order", "")
    ordinals = _sure_days(tuple(texts)).copy()
    unsure = np.flatnonzero(ordinals == 0)
    ordinals[unsure] = [_in_order(readings(texts[code]), order) for code in unsure]
    unusable = (ordinals < _EARLIEST) | (ordinals >= _LATEST)
    for code in np.flatnonzero(unusable):
        text, days, problem = texts[code], readings(texts[code]), ""
        if ordinals[code]:
            is_future = ordinals[code] >= _LATEST
            if not (open_ended and _is_placeholder(ordinals[code])) or (is_start and is_future):
                problem = "is not between 1800 and 2200. Correct the year."
        elif days and order:
            why = "date_order says" if table.origin.options.date_order else "the other dates are"
            problem = f"cannot be {_ORDER_NAMES[order]}, as {why}. Write every date in one order."
        elif days:
            problem = "could be day first or month first, and no other date settles it. "
            problem += table.origin.how_to_set("date_order", "dmy", "mdy")
        elif not (open_ended and (is_missing(text) or text.lower() in _OPEN_ENDS)):
            is_undated = table.origin.table == "prices" and not any(map(readings, texts))
            problem = "is not a date. Write it like 2024-01-31, or remove the row."
            problem += f" {NOT_DAILY}" * is_undated
        if problem:
            raise table.error(int((codes == code).argmax()), column, problem)
    dates = (ordinals - _EPOCH).astype("datetime64[D]")
    dates[unusable] = np.datetime64("NaT")
    return dates.astype("datetime64[ns]")[codes]


def _in_order(days: dict[str, int], order: str) -> int:
    """The day in ``order``; without one, the day on which both usual orders agree; or else 0."""
    return days.get(order or "dmy", 0) if order or days.get("dmy") == days.get("mdy") else 0


def _is_placeholder(ordinal: int) -> bool:
    """Whether a far date is what databases and pandas write for none. Any other is a slip."""
    day = datetime.date.fromordinal(ordinal)
    is_round = ordinal >= _LATEST and (day.month, day.day) in ((1, 1), (12, 31))
    return is_round or day.year in (1, 100, 1000, 1600, 1601, 1677, 1753, 2262, 9999)


def clock_times(table: Table) -> np.ndarray:
    """Each row's time of day and zone, from its date or the plan's ``time``; empty for none."""
    columns = table.plan.columns
    if "time" in columns:
        return (
            table.texts(columns["time"])
            .map(lambda text: "" if is_missing(text) else text)
            .to_numpy()
        )
    codes, cells = pd.factorize(table.body[columns["date"]])
    return np.array([_clock_time(str(cell).strip()) for cell in cells], dtype=object)[codes]


def _clock_time(text: str) -> str:
    if _UNIX_TIME.fullmatch(text):
        text = f"{pd.Timestamp(int(text.ljust(len(text) % 3 + 18, '0')))} UTC"
    elif re.fullmatch(r"\d{5}\.\d+", text):
        text = str(pd.Timestamp(round(float(text) % 1 * 86_400), unit="s"))
    written = _TIME.search(text)
    time = written[0].lstrip("Tt, ") if written else ""
    # Midnight is how programs write a date that has no time.
    return "" if re.match(r"(?i)(0?0:00|12:00(?=\S* ?am))(:00(\.0+)?)?(?![\d:.])", time) else time


def moments(table: Table, days: np.ndarray, times: np.ndarray, zone: datetime.tzinfo) -> np.ndarray:
    """``days`` at their `clock_times`, in UTC; NaT without one. ``zone`` is the exchange's."""
    # A zone's initials are seldom unique, so only the exchange's own are known: EST, EDT and ET.
    own = [str(pd.Timestamp(2020, month, 1).tz_localize(zone).tzname()) for month in (1, 7)]
    zones = dict.fromkeys(["", *own, re.sub("ST$", "T", own[0])], zone)
    zones |= dict.fromkeys(["UTC", "GMT", "Z"], datetime.UTC)
    codes, stamps = pd.MultiIndex.from_arrays([days, times]).factorize()
    found = np.full(len(stamps), "NaT", dtype="datetime64[ns]")
    for code, (day, time) in enumerate(stamps):
        if not time:
            continue
        name = "".join(_ZONE.findall(time))
        try:
            moment = pd.Timestamp(f"{day.date()} {_ZONE.sub('', time)}")
            if not moment.tz:
                own_zone = name if "/" in name else zones[name.upper()]
                moment = moment.tz_localize(own_zone, True, "shift_forward")
        except (ValueError, KeyError):
            column = table.plan.having(["time", "date"])[0]
            problem = "has an unknown time or zone. Write it like 16:30 or 16:30-08:00."
            raise table.error(int((codes == code).argmax()), column, problem) from None
        found[code] = moment.to_datetime64()
    return found[codes]
