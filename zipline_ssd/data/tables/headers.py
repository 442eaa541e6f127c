"""A dated table's header: where it is, what its rows say, and which columns have dates."""

import re
from bisect import bisect
from collections.abc import Collection
from dataclasses import dataclass

from zipline_ssd.data.tables import roles
from zipline_ssd.data.tables.cells import cell_text, is_missing
from zipline_ssd.data.tables.context import NoTableError, quoted
from zipline_ssd.data.tables.dates import NOT_DAILY, month_of, readings, settle_date_order
from zipline_ssd.data.tables.grid import Grid
from zipline_ssd.data.tables.numerals import is_number, settle_decimal
from zipline_ssd.data.tables.plan import Plan, locate
from zipline_ssd.data.tables.table import Table, report_titles

_MOST_HEADER_ROWS = 3
_TALLEST_HEADER = 10
_WIDEST_SEARCH = 12

_UNITS = frozenset({"usd", "eur", "gbp", "jpy", "chf", "cad", "shares", ""})
_ATTRIBUTES = ("currency", "ccy", "unit", "units", "datatype", "field", "frequency")


@dataclass(frozen=True)
class Header:
    """The rows that name a dated table's columns, padded to one width.

    ``rows[main]`` has the date column's name, and the data starts at ``grid.head[start]``.
    """

    rows: list[list[str]]
    main: int
    start: int
    date: int


def find_header(grid: Grid) -> Header:
    """Find the header below any titles: by the date column's name, or else by the first date."""
    stated = grid.origin.options.columns.get("date")
    found = _header_by_name(grid, stated) if stated else None
    if found is None and type(stated) is int:
        raise grid.origin.error(f"column {stated} holds no dates. Correct date in its options.")
    found = found or _header_by_name(grid, None) or _header_by_dates(grid)
    if found is None:
        raise _no_dates(grid)
    main, start, date = found
    names = [name for name in grid.texts(main) if name]
    # What tells columns of one name apart may be well above them.
    height = _TALLEST_HEADER if len(set(names)) < len(names) else _MOST_HEADER_ROWS
    first = max(0, main - height + 1)
    rows = [grid.texts(number) for number in range(first, start)]
    width = max(date + 1, *map(len, rows))
    # R leaves out the header's cell for the row names.
    if start < len(grid.head) and date == 0 and len(rows) == 1:
        cells = grid.texts(start)
        if len(cells) == width + 1 and cells[-1] and roles.find(rows[0], roles.DATE) is None:
            rows, width = [["", *rows[0]]], width + 1
    return Header([row + [""] * (width - len(row)) for row in rows], main - first, start, date)


def _is_date(grid: Grid, row: int, column: int, counts: bool = True) -> bool:
    cells = grid.head[row].cells
    return column < len(cells) and bool(readings(cell_text(cells[column]), counts))


def _header_by_name(grid: Grid, stated: str | int | None) -> tuple[int, int, int] | None:
    named: list[tuple[int, int]] = []
    for row in range(len(grid.head)):
        recent = [(main, date) for main, date in named if row - main <= _MOST_HEADER_ROWS]
        # The lowest row comes first, since a title may say "Date" as well.
        for main, date in sorted(recent, key=lambda pair: -pair[0]):
            names = grid.head[main].cells
            # The first of several series, each with its dates, may start late.
            if any(_is_date(grid, row, k) for k, name in enumerate(names) if name == names[date]):
                return main, row, date
        texts = grid.texts(row)
        date_column = (
            locate(dict(enumerate(texts)), stated) if stated else roles.find(texts, roles.DATE)
        )
        if date_column is None:
            continue
        if not any(readings(text, False) for text in texts if text[:1].isdigit()):
            named.append((row, date_column))
    # No date follows any. Reading on will say which cell is at fault.
    if isinstance(stated, str) and named:
        return named[-1][0], named[-1][0] + 1, named[-1][1]
    surely = [pair for pair in named if roles.key(grid.texts(pair[0])[pair[1]]) == "date"]
    return (surely[-1][0], surely[-1][0] + 1, surely[-1][1]) if surely else None


def _is_setting(grid: Grid, row: int, column: int) -> bool:
    """Whether a date is in a title such as Start, 2024-01-31."""
    texts = grid.texts(row)
    return column > 0 and sum(map(bool, texts)) == 2 and not any(map(is_number, texts[:column]))


def _header_by_dates(grid: Grid) -> tuple[int, int, int] | None:
    last = len(grid.head) - 1
    for row in range(last + 1):
        width = len(grid.head[row].cells)
        likeliest = sorted({*range(min(width, 4)), width - 1})
        for column in (*likeliest, *range(4, min(width, _WIDEST_SEARCH))):
            if all(_is_date(grid, below, column, False) for below in (row, min(row + 1, last))):
                if _is_setting(grid, row, column):
                    continue
                above = grid.texts(row - 1) if row else []
                # A row of decimals is data with a bad date, not a header of numeric tickers.
                if not above or any(re.fullmatch(r"-?\d+[.,]\d+", text) for text in above):
                    raise grid.origin.error(
                        "the row above this one should be a header, such as date,AAPL,MSFT. Add "
                        "one, or correct the date there.",
                        grid.head[row].line,
                    )
                return row - 1, row, column
    return None


def monthly_header(grid: Grid) -> Header | None:
    """The header of a table whose first column has months, such as 202401, in place of dates."""
    for row in range(1, len(grid.head)):
        first = cell_text(grid.head[row].cells[0])
        if month_of(first):
            names = grid.texts(row - 1)
            unnamed = roles.is_unnamed(names[0])
            unnamed &= roles.find(names, roles.DATE) is None
            is_dated = unnamed or roles.key(names[0]) in (*roles.DATE, "month", "yyyymm")
            return Header([names], 0, row, 0) if is_dated else None
        if readings(first):
            return None
    return None


def refuse_dates_across(grid: Grid) -> None:
    """Refuse a table whose first row is of dates."""
    if sum(bool(readings(text, False)) for text in grid.texts(0)[:20]) > 1:
        raise grid.origin.error("its dates run across. Transpose it, so that they run down.")


def _no_dates(grid: Grid) -> Exception:
    refuse_dates_across(grid)
    first, last = grid.texts(0), len(grid.head) - 1
    counts = [k + 1 for k in range(min(len(first), _WIDEST_SEARCH)) if _is_date(grid, last, k)]
    return grid.origin.error(
        f"it has no column of dates; it starts {quoted(', '.join(first))}. Name that column date, "
        "and separate the fields by commas, semicolons or tabs."
        + f" {NOT_DAILY}"
        * (grid.origin.table == "prices"),
        kind=NoTableError,
        lines={f"{grid.origin.table}.columns": {"date": counts} if counts else {}},
    )


def dated_table(
    grid: Grid,
    header: Header,
    names: list[str],
    numbers: Collection[int],
    plan: Plan,
    labels: Collection[int] = (),
    dates: Collection[int] = (),
) -> Table:
    """The rows under ``header`` that ``plan`` keeps, which gains their notation.

    ``numbers`` and ``labels`` are as in `Grid.body`. ``dates`` has any further columns of dates.
    """
    labels = {header.date, *dates, *labels, *plan.rows}
    body = grid.body(header.start, len(names), labels, numbers)
    names = [name or "date" if k == header.date else name for k, name in enumerate(names)]
    table = Table(grid.origin, names, body, grid.separator, plan=plan)
    table = table.without_clutter(header.date, readings, dated=True)
    if table.body.empty:
        raise grid.origin.error("it has a header but no rows. Export it again.", kind=NoTableError)
    table = table.selected()
    settle_decimal(table, numbers or table.body.columns, labels, grid.decimal)
    settle_date_order(table, {header.date, *dates})
    return table


def report_extra_rows(grid: Grid, header: Header, used: set[int]) -> None:
    """Note the header rows that are not ``used``. One with numbers is data that lacks a date."""
    first = header.start - len(header.rows)
    report_titles(grid, first + min(used))
    for number in sorted(set(range(min(used), len(header.rows))) - used):
        line, cells = grid.head[first + number].line, header.rows[number]
        if any(map(is_number, cells)):
            raise grid.origin.error(
                f"{quoted(cells[header.date])} is not a date. Write it like 2024-01-31, or remove "
                "the row.",
                line,
            )
        grid.origin.warn(f"Line {line} has no date or number, and was left out.")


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
