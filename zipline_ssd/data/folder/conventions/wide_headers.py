"""Headers of several rows, and series set side by side with dates of their own."""

import re
from bisect import bisect
from collections.abc import Collection

from zipline_ssd.data.tables import roles
from zipline_ssd.data.tables.cells import cell_text, is_missing
from zipline_ssd.data.tables.dates import readings
from zipline_ssd.data.tables.headers import Header
from zipline_ssd.data.tables.raw_rows import Grid

_UNITS = frozenset({"usd", "eur", "gbp", "jpy", "chf", "cad", "shares", ""})
_ATTRIBUTES = ("currency", "ccy", "unit", "units", "datatype", "field", "frequency")


def field_and_ticker_rows(
    header: Header, main: int, wanted: Collection[str], dates: Collection[int]
) -> tuple[int, int] | None:
    """The row of fields and the row of tickers, if each ticker has a field that is ``wanted``."""
    rows, date = header.rows, header.date
    higher = sorted(range(main - 2, -1, -1), key=lambda row: not _is_labelled(rows[row], date))
    neighbours = [row for row in (main + 1, main - 1, *higher) if 0 <= row < len(rows)]
    for fields, tickers in [pair for row in neighbours for pair in ((main, row), (row, main))]:
        field_row, ticker_row = filled_pair(rows[fields], rows[tickers], dates)
        pairs = [(roles.key(f), t) for f, t in zip(field_row, ticker_row, strict=True) if f or t]
        priced = {ticker for key, ticker in pairs if key in wanted}
        if not pairs or len(set(pairs)) < len(pairs) or priced != {t for _, t in pairs}:
            continue
        keys = set(map(roles.key, priced))
        if "" in priced or keys <= _UNITS or (keys <= roles.SURE_CLOSE and tickers > fields):
            continue
        if any(key in roles.TICKER or readings(ticker, False) for key, ticker in pairs):
            continue
        labelled = _is_labelled(rows[tickers], date) and abs(fields - tickers) == 1
        described = fields - tickers == 2 and _describes_fields(rows[fields - 1], dates)
        # One name above a single stock's fields is more likely a title than its ticker.
        if len(priced) > 1 or tickers > fields or labelled or described or main != header.main:
            return fields, tickers
    return None


def filled_pair(
    fields: list[str], tickers: list[str], dates: Collection[int]
) -> tuple[list[str], list[str]]:
    """Two header rows with each merged cell's text repeated, and nothing over dates and gaps."""
    filled: tuple[list[str], list[str]] = ([], [])
    for position, texts in enumerate(zip(fields, tickers, strict=True)):
        is_gap = position in dates or not any(texts)
        for row, text in zip(filled, texts, strict=True):
            merged = row[-1] if row else ""
            row.append("" if is_gap else merged if roles.is_unnamed(text) else text)
    return filled


def _is_labelled(row: list[str], date: int) -> bool:
    return roles.key(row[date]) in roles.TICKER


def _describes_fields(row: list[str], dates: Collection[int]) -> bool:
    """Whether a header row only says what the fields are, as Last Price does above PX_LAST."""
    keys = {roles.key(text) for position, text in enumerate(row) if position not in dates}
    return not keys.isdisjoint(roles.SURE_CLOSE) and not any(row[date] for date in dates)


def naming_row(header: Header, main: int) -> int:
    """``main``; or, if it says the same of many columns, the row that tells them apart."""
    rows, date = header.rows, header.date
    names = [[text for k, text in enumerate(row) if text and k != date] for row in rows]
    own = names[main]
    is_attribute = roles.key(rows[main][date]) in _ATTRIBUTES
    is_title = any(len(below) > len(own) for below in names[main + 1 :])
    repeats = bool(own) and 2 * len(set(own)) <= len(own)
    if repeats and roles.key(own[0]) in roles.FIELDS - set(roles.ANY_CLOSE):
        return main
    if not (is_attribute or is_title or repeats):
        return main
    telling = [
        row
        for row, texts in enumerate(names)
        if row != main and len(set(texts)) == len(texts) > len(own) / 2
    ]

    def merit(row: int) -> tuple[bool, int, int]:
        return _is_labelled(rows[row], date), len(names[row]), -abs(row - main)

    return max(telling, key=merit, default=main)


def date_columns(grid: Grid, header: Header) -> list[int]:
    """The columns of dates that each have a series beside them. Usually there is just one."""
    names, date = header.rows[header.main], header.date
    rows = [row.cells for row in grid.head[header.start :]]
    dates = [k for k in range(len(names)) if k == date or _holds_dates(rows, k, names, date)]
    is_stated = grid.origin.options.columns.keys() & {"date", "ticker"}
    if len(dates) == 1 or is_stated or roles.find(names, roles.SURE_TICKER) is not None:
        return [date]

    def has_series(column: int, step: int) -> bool:
        return 0 <= column + step < len(names) and column + step not in dates

    # Dates mostly stand on the left of their series.
    on_the_right = dates[0] == 1 and dates[-1] == len(names) - 1 and has_series(dates[-1], -1)
    serving = [column for column in dates if has_series(column, -1 if on_the_right else 1)]
    return serving if date in serving else [date]


def own_date_columns(series: list[int], dates: list[int]) -> list[int]:
    """The column of ``dates`` that goes with each column of ``series``."""
    on_the_left = min(series) > dates[0] or max(series) > dates[-1]
    return [dates[max(0, bisect(dates, column) - on_the_left)] for column in series]


def name_series(header: Header, dates: list[int]) -> None:
    """Move a ticker that is written above its dates to its series, and blank the later dates."""
    for row in header.rows:
        for date, end in zip(dates, [*dates[1:], len(row)], strict=True):
            fields = [k for k in range(date + 1, end) if not roles.is_unnamed(row[k])]
            if not _names_dates(row[date]) and not roles.is_unnamed(row[date]):
                if not fields and date + 1 < end:
                    row[date], row[date + 1] = "", row[date]
                elif all(roles.key(row[k]) in roles.FIELDS for k in fields):
                    for k in fields:
                        row[k] = f"{row[date]} {row[k]}"
            if date != header.date:
                row[date] = ""


def _names_dates(name: str) -> bool:
    key = roles.key(name).rstrip("0123456789")
    return key in roles.DATE or key.startswith("date") or key.endswith(("date", "dates"))


def _holds_dates(rows: list[list], column: int, names: list[str], first: int) -> bool:
    name = names[column]
    if name == names[first] and name:
        return True
    # DAY is a ticker, so a number such as 45293 is a date only under a plainer name.
    counts = "date" in name.lower() or re.sub(r"\.\d+$|^Unnamed.*", "", name) == names[first]
    seen = set()
    for cells in rows:
        text = cell_text(cells[column]) if column < len(cells) else ""
        if is_missing(text):
            continue
        is_number = text.lstrip("-").replace(".", "", 1).isdecimal()
        if text in seen or (is_number and not counts) or not readings(text, counts):
            return False
        seen.add(text)
    return bool(seen)
