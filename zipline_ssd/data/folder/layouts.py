"""What each column of a table of prices holds."""

import re
from collections import Counter
from dataclasses import dataclass, field

from zipline_ssd.data.tables import columns
from zipline_ssd.data.tables.cells import cell_text
from zipline_ssd.data.tables.headers import Header, report_extra_rows
from zipline_ssd.data.tables.notes import Origin
from zipline_ssd.data.tables.numerals import is_number
from zipline_ssd.data.tables.raw_rows import Grid
from zipline_ssd.data.tables.tickers import ticker_from_file
from zipline_ssd.text import some_of

_INDEX_LABELS = ("index", "benchmark", "name", "sector", "subset")
_OTHER_TABLES = (*columns.SECTOR, "member", "ismember", "membership", "inindex", "constituent")
_UNITS = frozenset({"usd", "eur", "gbp", "jpy", "chf", "cad", "shares", ""})


@dataclass(frozen=True)
class Layout:
    """Which columns hold what.

    ``prices`` and ``volumes`` give each column's ticker, unless column ``ticker`` gives each row's.
    """

    names: list[str]
    prices: dict[int, str]
    volumes: dict[int, str] = field(default_factory=dict)
    ticker: int | None = None
    wide: bool = False


def find_layout(grid: Grid, header: Header) -> Layout:
    """Tell wide from long from one stock's table, and choose the price and volume columns."""
    origin, rows, date = grid.origin, header.rows, header.date
    main = header.main
    if main and not any(rows[main][:date] + rows[main][date + 1 :]):
        main -= 1  # The date's name has a row to itself.
    pair = _field_and_ticker_rows(origin, header, main)
    report_extra_rows(grid, header, {main, header.main, *(pair or ())})
    if pair:
        fields, tickers = rows[pair[0]], _filled_rightwards(rows[pair[1]], date)
        names = [f"{name} {ticker}".strip() for name, ticker in zip(fields, tickers, strict=True)]
        return _by_field_and_ticker(origin, names, fields, tickers, date)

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
        price, volume = _choose(origin, others)
        origin.tell(f"Long: a row for each date and {names[ticker]}.")
        if unread := [name for name in others.values() if columns.key(name) in _OTHER_TABLES]:
            origin.warn(
                f"The columns {some_of(unread)} were not read. Sectors and membership go in "
                "tables of those names."
            )
        return Layout(names, {price: ""}, {} if volume is None else {volume: ""}, ticker)
    fields_count = sum(key in columns.FIELDS for key in keys)
    # OPEN and LOW are tickers, so field names alone do not make it one stock's table.
    mostly_fields = 2 * fields_count > len(keys)
    if sure_close or (mostly_fields and (any_close or {"open", "high", "low"} <= set(keys))):
        return _one_stock(origin, names, others)
    if joined := _split_joined_names(names, others):
        return _by_field_and_ticker(origin, names, *joined, date)
    if origin.options.price_column:
        return _one_stock(origin, names, others)
    origin.tell("Wide: a column for each ticker.")
    return Layout(names, {k: name.upper() for k, name in others.items()}, wide=True)


def _price_names(origin: Origin) -> tuple[str, ...]:
    wanted = origin.options.price_column
    return (columns.key(wanted),) if wanted else columns.CLOSE + columns.VAGUE_CLOSE


def _ticker_column(grid: Grid, header: Header, names: list[str]) -> int | None:
    found = columns.find(names, columns.TICKER)
    if found is None:
        # A name may be a company's and not its ticker, and an index column may hold levels.
        indices = grid.origin.table == "benchmarks"
        found = columns.find(names, _INDEX_LABELS if indices else ["name"])
        if found is None:
            return None
        rows = grid.head[header.start :]
        texts = [cell_text(cell) for row in rows for cell in row.cells[found : found + 1]]
        if any(map(is_number if indices else re.compile("[a-z ]").search, texts)):
            return None
    cells = [
        cell_text(c) for row in grid.head[header.start :] for c in row.cells[found : found + 1]
    ]
    # ID and CODE are tickers too. Their prices give them away, as no ticker has a fraction.
    prices = any(re.fullmatch(r"-?\d+[.,]\d*[1-9]\d*", cell) for cell in cells)
    wide = prices and columns.find(names, columns.CLOSE) is None
    return None if wide or found == header.date else found


def _one_stock(origin: Origin, names: list[str], fields: dict[int, str]) -> Layout:
    origin.tell("One stock, named after the file.")
    own = ticker_from_file(origin.path) if origin.path else origin.table
    if re.search(r"\(\d+\)$|\bCOPY\b", own):
        origin.warn(f"It looks like a copy, but was read as the stock {own}. Rename or remove it.")
    price, volume = _choose(origin, fields)
    unknown = [
        name for k, name in fields.items() if k != price and columns.key(name) not in columns.FIELDS
    ]
    vague = columns.key(names[price]) in columns.VAGUE_CLOSE and own == "PRICES" and len(fields) > 1
    if (vague or 2 * len(unknown) > len(fields)) and not origin.options.price_column:
        left_out = (name for k, name in fields.items() if k != price)
        origin.warn(
            f"Because of its column {names[price]}, it was read as one stock, without "
            f"{some_of(left_out)}. If those are tickers, rename that column."
        )
    return Layout(names, {price: own}, {} if volume is None else {volume: own})


def _field_and_ticker_rows(origin: Origin, header: Header, main: int) -> tuple[int, int] | None:
    """In a header with a row of fields and a row of tickers, as yfinance writes, those rows."""
    rows, date = header.rows, header.date
    wanted = _price_names(origin)
    neighbours = [row for row in (main + 1, main - 1) if 0 <= row < len(rows)]
    for fields, tickers in [pair for row in neighbours for pair in ((main, row), (row, main))]:
        named = [
            k for k in range(len(rows[0])) if k != date and (rows[fields][k] or rows[tickers][k])
        ]
        field_row, ticker_row = (_filled_rightwards(rows[row], date) for row in (fields, tickers))
        pairs = [(columns.key(field_row[k]), ticker_row[k]) for k in named]
        priced = {ticker for key, ticker in pairs if key in wanted}
        if not pairs or len(set(pairs)) < len(pairs) or priced != {t for _, t in pairs}:
            continue
        if "" in priced or all(columns.key(ticker) in _UNITS for ticker in priced):
            continue
        if any(key in columns.TICKER for key, _ in pairs):
            continue
        labelled = columns.key(rows[tickers][date]) in columns.TICKER
        # One name above a single stock's fields is more likely a title than its ticker.
        if len(priced) > 1 or tickers > fields or labelled or main != header.main:
            rows[fields][:] = field_row
            return fields, tickers
    return None


def _filled_rightwards(row: list[str], date: int) -> list[str]:
    """A header row with each merged cell's text repeated across it."""
    filled, last = [], ""
    for position, text in enumerate(row):
        last = "" if position == date else last if columns.is_unnamed(text) else text
        filled.append(last)
    return filled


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
    chosen = {ticker: _choose(origin, its_fields) for ticker, its_fields in own.items()}
    prices = {price: ticker for ticker, (price, _) in chosen.items()}
    volumes = {volume: ticker for ticker, (_, volume) in chosen.items() if volume is not None}
    return Layout(names, prices, volumes)


def _choose(origin: Origin, fields: dict[int, str]) -> tuple[int, int | None]:
    """The positions of the price, adjusted if possible, and of the volume."""
    positions, names = list(fields), list(fields.values())
    wanted = origin.options.price_column
    price = columns.find(names, _price_names(origin))
    if wanted in names:
        price = names.index(wanted)
    elif price is not None and Counter(map(columns.key, names))[columns.key(names[price])] > 1:
        price = None
    if price is None:
        problem = (
            f"no one column is named {wanted}" if wanted else "no one column is plainly the close"
        )
        raise origin.error(
            f"{problem}, among {some_of(names, 12) or 'none'}. "
            + origin.how_to_set("price_column", "NAME")
        )
    adjusted = columns.key(names[price]) in columns.ADJUSTED
    caveat = "" if adjusted or wanted else ", taken to be adjusted for splits and dividends"
    origin.tell(f"Prices are from the column {names[price]}{caveat}.")
    passed_over = [name for name in names if re.search(r"(?i)(?<!un)adj.*(close|price)", name)]
    if passed_over and not (adjusted or wanted):
        origin.warn(
            f"{names[price]} was used, though {passed_over[0]} may be the adjusted close. "
            + origin.how_to_set("price_column", passed_over[0])
        )
    volume = columns.find(names, columns.ADJUSTED_VOLUME * adjusted + columns.VOLUME)
    return positions[price], None if volume is None else positions[volume]
