"""What each column of a table of prices holds."""

import re
from dataclasses import dataclass, field, replace

from zipline_ssd.data.folder.conventions.actions import ACTIONS
from zipline_ssd.data.folder.conventions.own_dates import date_columns, name_series
from zipline_ssd.data.folder.conventions.stacked_headers import (
    field_and_ticker_rows,
    filled_pair,
    naming_row,
)
from zipline_ssd.data.folder.price_columns import choose_columns, price_names
from zipline_ssd.data.tables import columns
from zipline_ssd.data.tables.file_formats.compression import unpacked_name
from zipline_ssd.data.tables.headers import Header, report_extra_rows
from zipline_ssd.data.tables.notes import Origin
from zipline_ssd.data.tables.numerals import is_number
from zipline_ssd.data.tables.raw_rows import Grid
from zipline_ssd.data.tickers import ticker_from_file
from zipline_ssd.text import some_of

_INDEX_LABELS = ("index", "benchmark", "name", "sector", "subset")
_OTHER_TABLES = (*columns.SECTOR, "member", "ismember", "membership", "inindex", "constituent")


@dataclass(frozen=True)
class Layout:
    """Which columns hold what.

    ``prices`` and ``volumes`` give each column's ticker, unless column ``ticker`` gives each row's.
    So does ``actions``, for the columns by which a raw price would be adjusted; ``fields`` has the
    names of those, and of the prices. ``dates`` has the columns of dates, if there are several.
    """

    names: list[str]
    prices: dict[int, str]
    volumes: dict[int, str] = field(default_factory=dict)
    actions: dict[int, str] = field(default_factory=dict)
    fields: dict[int, str] = field(default_factory=dict)
    ticker: int | None = None
    wide: bool = False
    dates: list[int] = field(default_factory=list)

    @property
    def numeric(self) -> list[int]:
        """The columns whose numbers are read: prices, then volumes, then actions."""
        return [*self.prices, *self.volumes, *self.actions]


def find_layout(grid: Grid, header: Header) -> Layout:
    """Tell wide from long from one stock's table, and choose the price and volume columns."""
    dates = date_columns(grid, header)
    if len(dates) == 1:
        return _find_layout(grid, header, dates)
    grid.origin.tell(f"Each series has its own dates, in {len(dates)} columns.")
    name_series(header, dates)
    return replace(_find_layout(grid, header, dates), dates=dates)


def _find_layout(grid: Grid, header: Header, dates: list[int]) -> Layout:
    origin, rows, date = grid.origin, header.rows, header.date
    main = header.main
    if main and not any(rows[main][:date] + rows[main][date + 1 :]):
        main -= 1  # The date's name has a row to itself.
    pair = field_and_ticker_rows(header, main, price_names(origin), dates)
    if pair:
        report_extra_rows(grid, header, {main, header.main, *range(min(pair), max(pair) + 1)})
        fields, tickers = filled_pair(rows[pair[0]], rows[pair[1]], dates)
        names = [f"{name} {ticker}".strip() for name, ticker in zip(fields, tickers, strict=True)]
        return _by_field_and_ticker(origin, names, fields, tickers, date)

    main = naming_row(header, main)
    report_extra_rows(grid, header, {main, header.main})
    names = rows[main]
    others = {k: name for k, name in enumerate(names) if k != date and not columns.is_unnamed(name)}
    keys = [columns.key(name) for name in others.values()]
    ticker = _ticker_column(grid, header, names)
    sure_close = not set(keys).isdisjoint(columns.CLOSE)
    any_close = sure_close or not set(keys).isdisjoint(columns.VAGUE_CLOSE)
    if ticker is not None and (
        any_close or origin.options.price_column or columns.key(names[ticker]) in columns.TICKER[:5]
    ):
        del others[ticker]
        layout = _chosen(origin, names, {"": others})
        origin.tell(f"Long: a row for each date and {names[ticker]}.")
        if unread := [name for name in others.values() if columns.key(name) in _OTHER_TABLES]:
            origin.warn(
                f"The columns {some_of(unread)} were not read. Sectors and membership go in "
                "tables of those names."
            )
        return replace(layout, ticker=ticker)
    fields_count = sum(key in columns.FIELDS or key in ACTIONS for key in keys)
    # OPEN and LOW are tickers, so field names alone do not make it one stock's table.
    mostly_fields = 2 * fields_count > len(keys)
    if sure_close or (mostly_fields and (any_close or {"open", "high", "low"} <= set(keys))):
        return _one_stock(origin, names, others)
    if joined := _split_joined_names(names, others):
        return _by_field_and_ticker(origin, names, *joined, date)
    # Under a row of tickers, names that keep coming back are fields.
    if origin.options.price_column or (main and 1 < len(set(keys)) <= len(keys) / 2):
        return _one_stock(origin, names, others)
    origin.tell("Wide: a column for each ticker.")
    return Layout(names, {k: name.upper() for k, name in others.items()}, wide=True)


def _ticker_column(grid: Grid, header: Header, names: list[str]) -> int | None:
    found = columns.find(names, columns.TICKER)
    if found is None:
        # A name may be a company's and not its ticker, and an index column may hold levels.
        indices = grid.origin.table == "benchmarks"
        found = columns.find(names, _INDEX_LABELS if indices else ["name"])
        if found is None:
            return None
        texts = grid.first_texts(header.start, found)
        if any(map(is_number if indices else re.compile("[a-z ]").search, texts)):
            return None
    cells = grid.first_texts(header.start, found)
    # ID and CODE are tickers too. Their prices give them away, as no ticker has a fraction.
    prices = any(re.fullmatch(r"-?\d+[.,]\d*[1-9]\d*", cell) for cell in cells)
    wide = prices and columns.find(names, columns.CLOSE) is None
    return None if wide or found == header.date else found


def _one_stock(origin: Origin, names: list[str], fields: dict[int, str]) -> Layout:
    origin.tell("One stock, named after the file.")
    own = ticker_from_file(unpacked_name(origin.path).stem) if origin.path else origin.table
    if re.search(r"\(\d+\)$|\bCOPY\b", own):
        origin.warn(f"It looks like a copy, but was read as the stock {own}. Rename or remove it.")
    layout = _chosen(origin, names, {own: fields})
    (price,) = layout.prices
    others = (name for k, name in fields.items() if k not in layout.fields)
    unknown = [name for name in others if columns.key(name) not in columns.FIELDS]
    vague = columns.key(names[price]) in columns.VAGUE_CLOSE and own == "PRICES" and len(fields) > 1
    if (vague or 2 * len(unknown) > len(fields)) and not origin.options.price_column:
        left_out = (name for k, name in fields.items() if k != price)
        origin.warn(
            f"Because of its column {names[price]}, it was read as one stock, without "
            f"{some_of(left_out)}. If those are tickers, rename that column."
        )
    return layout


def _split_joined_names(names: list[str], others: dict[int, str]) -> tuple[list, list] | None:
    """The fields and tickers, if every name is like AAPL.Close or Close_AAPL."""
    fields, tickers = [""] * len(names), [""] * len(names)
    for position, name in others.items():
        cuts = [(name[: cut.start()], name[cut.end() :]) for cut in re.finditer("[._ ]", name)]
        pairs = [
            (a, b) for cut in cuts for a, b in (cut, cut[::-1]) if columns.key(a) in columns.FIELDS
        ]
        if not pairs:
            return None
        fields[position], tickers[position] = max(pairs, key=lambda pair: len(pair[0]))
    return (fields, tickers) if others else None


def _by_field_and_ticker(
    origin: Origin, names: list[str], fields: list[str], tickers: list[str], date: int
) -> Layout:
    own: dict[str, dict[int, str]] = {}
    for position, ticker in enumerate(tickers):
        if position != date and ticker:
            own.setdefault(ticker.upper(), {})[position] = fields[position]
    origin.tell("A column for each field and ticker.")
    return _chosen(origin, names, own)


def _chosen(origin: Origin, names: list[str], own: dict[str, dict[int, str]]) -> Layout:
    """The layout, given each ticker's ``own`` fields by position."""
    layout = Layout(names, {})
    for ticker, fields in own.items():
        price, volume, actions = choose_columns(origin, fields)
        layout.prices[price] = ticker
        layout.volumes.update({} if volume is None else {volume: ticker})
        layout.actions.update(dict.fromkeys(actions, ticker))
        layout.fields.update({column: fields[column] for column in (price, *actions)})
    return layout
