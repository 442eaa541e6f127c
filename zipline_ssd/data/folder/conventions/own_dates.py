"""Series set side by side, each with a column of dates of its own."""

import re
from bisect import bisect

from zipline_ssd.data.tables import roles
from zipline_ssd.data.tables.cells import cell_text, is_missing
from zipline_ssd.data.tables.dates import readings
from zipline_ssd.data.tables.headers import Header
from zipline_ssd.data.tables.raw_rows import Grid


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
