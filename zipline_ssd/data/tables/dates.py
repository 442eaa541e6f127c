"""Dates as people write them, with the order of day and month decided by the whole column."""

import datetime
import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from zipline_ssd.data.tables.cells import is_missing
from zipline_ssd.data.tables.table import Table

NOT_DAILY = (
    "For weekly, monthly or undated returns, use zipline_ssd.estimators with skfolio: see "
    "docs/skfolio.md."
)

# Whatever the time and its zone, the date is the one written before them.
_TIME = re.compile(r"(?i)(?:T|,? )\d{1,2}:\d\d[\d:.,]* ?(?:[ap]m)? ?[a-z/_]* ?(?:[+-][\d:]+)?$")
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.年년] ?(\d\d?)[-/.月월] ?(\d\d?)[.日일]?|(\d\d)(\d\d))")
# Taiwan counts its years from 1912.
_MINGUO = re.compile(r"(1[0-4]\d)[/年](\d\d?)[/月](\d\d?)日?")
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
    if match := _MINGUO.fullmatch(text):
        return _valid({"": (str(1911 + int(match[1])), match[2], match[3])})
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


def parse_dates(
    table: Table, columns: Sequence[int], open_ended: bool = False, start: int | None = None
) -> list[np.ndarray]:
    """Each of ``columns`` as naive dates, all in one order of day and month.

    With ``open_ended``, an empty cell, "present" or a date such as 9999-12-31 is NaT. The column
    ``start`` cannot be open to the future.
    """
    distinct = [table.distinct(column) for column in columns]
    written = [text for _, texts in distinct for text in texts]
    if open_ended:
        written = [text for text in written if not (is_missing(text) or text.lower() in _OPEN_ENDS)]
    meanings = dict(zip(written, map(readings, written), strict=True))

    def fail(text: str, problem: str, among: Sequence[int] = columns) -> Exception:
        column = next(k for k in among if text in table.distinct(k)[1])
        return table.error(int((table.texts(column) == text).argmax()), column, problem)

    for text, days in meanings.items():
        if not days:
            is_undated = table.origin.table == "prices" and not any(meanings.values())
            remedy = "Write it like 2024-01-31, or remove the row." + f" {NOT_DAILY}" * is_undated
            raise fail(text, f"is not a date. {remedy}")
    unordered = {text: days for text, days in meanings.items() if "" not in days}
    order = ""
    if unordered:
        order, culprit, problem = _decide_order(table, unordered)
        if culprit:
            raise fail(culprit, problem)
        table.origin.tell(f'Dates are {_ORDER_NAMES[order]} (date_order = "{order}").')

    ordinals = {text: days.get("") or days[order] for text, days in meanings.items()}
    for text, ordinal in ordinals.items():
        if not _EARLIEST <= ordinal < _LATEST:
            day = datetime.date.fromordinal(ordinal)
            # What databases and pandas write for no date. Any other is a slip.
            is_round = ordinal >= _LATEST and (day.month, day.day) in ((1, 1), (12, 31))
            is_open = is_round or day.year in (1, 100, 1000, 1600, 1601, 1677, 1753, 2262, 9999)
            problem = "is not between 1800 and 2200. Correct the year."
            if start is not None and ordinal >= _LATEST and text in table.distinct(start)[1]:
                raise fail(text, problem, [start])
            if not (open_ended and is_open):
                raise fail(text, problem)
    parsed = []
    for codes, texts in distinct:
        numbers = np.array([ordinals.get(text, 0) for text in texts], dtype=np.int64)
        dates = (numbers - _EPOCH).astype("datetime64[D]")
        dates[(numbers < _EARLIEST) | (numbers >= _LATEST)] = np.datetime64("NaT")
        parsed.append(dates.astype("datetime64[ns]")[codes])
    return parsed


def _decide_order(table: Table, unordered: dict[str, dict[str, int]]) -> tuple[str, str, str]:
    """The one order that fits; or else a date that stands in the way, and the reason."""
    origin = table.origin
    allowed = [origin.options.date_order] if origin.options.date_order else list(_ORDER_NAMES)
    misfits = {
        order: [text for text, days in unordered.items() if order not in days] for order in allowed
    }
    fitting = [order for order in allowed if not misfits[order]]
    if not fitting:
        nearest = min(allowed, key=lambda order: len(misfits[order]))
        reason = "as date_order says" if len(allowed) == 1 else "as the other dates are"
        problem = f"cannot be {_ORDER_NAMES[nearest]}, {reason}. Write every date in one order."
        return "", misfits[nearest][0], problem

    def span(order: str) -> int:
        ordinals = [days[order] for days in unordered.values()]
        return max(ordinals) - min(ordinals)

    # Nearly every date with a two-digit year also reads backwards, but then scattered over decades.
    year_last = [order for order in fitting if order != "ymd"]
    if year_last and "ymd" in fitting:
        daily = origin.table in ("prices", "benchmarks", "risk_free")
        year_first = daily and span("ymd") < min(map(span, year_last))
        fitting = ["ymd"] if year_first else year_last
        if not daily:
            origin.warn(
                "Two-digit years were taken to come last. "
                + origin.how_to_set("date_order", *fitting, "ymd")
            )
    for text, days in unordered.items():
        if len({days[order] for order in fitting}) > 1:
            problem = "could be day first or month first, and no other date settles it. "
            return "", text, problem + origin.how_to_set("date_order", *fitting)
    return fitting[0], "", ""
