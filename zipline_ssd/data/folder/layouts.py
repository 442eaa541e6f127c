"""Detection for a file of prices: its layout, and what each column holds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from zipline_ssd.data.folder.adjustment import DIVIDENDS, RETURNS, SPLITS
from zipline_ssd.data.folder.discovery import is_whole_table
from zipline_ssd.data.folder.price_columns import (
    are_like_tickers,
    choose_fields,
    close_names,
    close_role,
    may_adjust,
    name_fields,
    prove_fields,
    report_bare_prices,
    report_sparse_columns,
)
from zipline_ssd.data.tables import roles, size_limits
from zipline_ssd.data.tables.cells import cell_texts, is_missing
from zipline_ssd.data.tables.context import NoTableError, ReadContext
from zipline_ssd.data.tables.dates import NOT_DAILY, parse_dates, readings, settle_date_order
from zipline_ssd.data.tables.grid import Grid
from zipline_ssd.data.tables.headers import (
    Header,
    date_columns,
    dated_table,
    field_and_ticker_rows,
    filled_pair,
    find_header,
    monthly_header,
    name_series,
    naming_row,
    report_extra_rows,
)
from zipline_ssd.data.tables.numerals import is_number, lone_number, numbers_among, settle_decimal
from zipline_ssd.data.tables.opening import open_grid, unpacked_name
from zipline_ssd.data.tables.plan import Evidence, Plan, refuse_absent
from zipline_ssd.data.tables.table import Table
from zipline_ssd.data.tickers import ticker_from_file
from zipline_ssd.errors import DataError
from zipline_ssd.text import some_of

_INDEX_LABELS = ("index", "benchmark", "name", "sector", "subset")
_OTHER_TABLES = (
    *roles.ROLES["sectors"]["sector"],
    "member",
    "ismember",
    "membership",
    "inindex",
    "constituent",
)
_ADJUSTING = (*RETURNS, *SPLITS, *DIVIDENDS)
_FIELDS = roles.FIELDS.union(*(roles.ROLES["prices"][role] for role in _ADJUSTING))
# No vendor gives one stock more columns than this.
_MOST_FIELDS = 40
_SAMPLE = 20_000


@dataclass(frozen=True)
class Layout:
    """Which columns hold what.

    ``prices`` and ``volumes`` give each column's ticker, unless column ``ticker`` gives each row's.
    So does ``actions``, by role, for the columns that adjust a raw price.
    ``dates`` has the columns of dates, mostly one. ``plan`` has the roles of one ticker's fields.
    """

    names: list[str]
    prices: dict[int, str]
    plan: Plan
    dates: list[int]
    volumes: dict[int, str] = field(default_factory=dict)
    actions: dict[str, dict[int, str]] = field(default_factory=dict)
    ticker: int | None = None
    wide: bool = False

    def add(self, ticker: str, plan: Plan, positions: Sequence[int]) -> None:
        """Read the fields in ``plan`` for ``ticker``. Its columns are at ``positions``."""
        for role, column in plan.columns.items():
            if role in roles.CLOSE_ROLES:
                self.prices[positions[column]] = ticker
            elif role in ("volume", "adjusted_volume"):
                self.volumes[positions[column]] = ticker
            elif role in _ADJUSTING:
                self.actions.setdefault(role, {})[positions[column]] = ticker

    @property
    def numeric(self) -> list[int]:
        """The columns whose numbers are read: prices, then volumes, then actions."""
        return [*self.prices, *self.volumes, *(k for own in self.actions.values() for k in own)]


def open_prices(origin: ReadContext) -> tuple[Table, Layout]:
    """The rows of one file of prices, and all that must be known to read them."""
    grid = open_grid(origin)
    if monthly := monthly_header(grid):
        raise origin.error(
            f"its dates are months, not daily. Give a close for each trading day. {NOT_DAILY}",
            grid.head[monthly.start].line,
        )
    header = find_header(grid)
    if len(dates := date_columns(grid, header)) > 1:
        origin.tell(f"Each series has its own dates, in {len(dates)} columns.")
        name_series(header, dates)
    layout = _find_layout(grid, header, dates)
    size_limits.enforce(origin, len(layout.prices), size_limits.MAX_TICKERS, "tickers")
    plan, numbers = layout.plan, [*layout.prices, *layout.volumes]
    labels = [] if layout.ticker is None else plan.having(("ticker", *roles.IDENTIFYING))
    table = dated_table(grid, header, layout.names, numbers, plan, labels, dates)
    if layout.ticker is not None:
        table = _one_kind_each(table, layout.ticker, header.date)
    if layout.wide:
        layout = replace(layout, prices=_wide_columns(table, layout))
    if len(plan.header) == len(layout.names):
        report_sparse_columns(table)
    plan.tell(origin)
    return table, layout


def _find_layout(grid: Grid, header: Header, dates: list[int]) -> Layout:
    """Tell wide from long from one stock's table, and choose the price and volume columns."""
    origin, rows, date = grid.origin, header.rows, header.date
    main = header.main
    if main and not any(rows[main][:date] + rows[main][date + 1 :]):
        main -= 1  # The date's name has a row to itself.
    pair = field_and_ticker_rows(header, main, close_names(origin), dates)
    if pair and not origin.options.layout:
        report_extra_rows(grid, header, {main, header.main, *range(min(pair), max(pair) + 1)})
        fields, tickers = filled_pair(rows[pair[0]], rows[pair[1]], dates)
        names = [f"{name} {ticker}".strip() for name, ticker in zip(fields, tickers, strict=True)]
        return _by_field_and_ticker(origin, names, fields, tickers, dates)

    main = naming_row(header, main)
    report_extra_rows(grid, header, {main, header.main})
    names = rows[main]
    others = {k: name for k, name in enumerate(names) if k != date and not roles.is_unnamed(name)}
    keys = [roles.key(name) for name in others.values()]
    plan = name_fields(origin, dict(enumerate(names)))
    if not plan.is_stated("date"):
        is_named = roles.key(names[date]) in roles.DATE
        plan.give("date", date, Evidence.NAMED if is_named else Evidence.PROVED)
    shape = origin.options.layout or _shape_by_names(grid, header, plan, keys)
    if not shape and (joined := _split_joined_names(names, others)):
        return _by_field_and_ticker(origin, names, *joined, dates)
    refuse_absent(origin, plan.header)
    # Under a row of tickers, names that keep coming back are fields.
    if not shape and main and 1 < len(set(keys)) <= len(keys) / 2:
        shape = "single"
    if shape != "long" and not plan.is_stated("ticker"):
        plan.keep(plan.columns.keys() - {"ticker", *(() if shape else roles.CLOSE_ROLES)})
        if plan.evidence.get("ticker") is Evidence.NAMED:
            del plan.evidence["ticker"]  # A vague name such as ID leaves it to the values.
    if shape != "wide" and len(dates) == 1 and 1 < len(others) <= _MOST_FIELDS:
        _prove(grid, header, plan, known=bool(shape))
    if shape == "wide" or not (shape or close_role(plan) or "ticker" in plan.columns):
        origin.tell("Wide: a column for each ticker.")
        report_bare_prices(origin)
        owners = {k: name.upper() for k, name in others.items()}
        return Layout(names, owners, Plan({}, rows=plan.rows), dates, wide=True)
    if shape == "long" and "ticker" not in plan.columns:
        raise plan.question(origin, "it is not clear which is the ticker.", ticker=plan.spare)
    choose_fields(origin, plan)
    layout = Layout(names, {}, plan, dates, ticker=plan.columns.get("ticker"))
    own = _one_stock(origin, plan, keys) if layout.ticker is None else _long(origin, plan)
    layout.add(own, plan, range(len(names)))
    return layout


def _shape_by_names(grid: Grid, header: Header, plan: Plan, keys: list[str]) -> str:
    """``long`` or ``single`` if the header says so. Empty if its names may be tickers."""
    role = close_role(plan)
    sure_close = not roles.SURE_CLOSE.isdisjoint(keys) or bool(role and plan.is_stated(role))
    if plan.is_stated("ticker"):
        return "long"
    if (ticker := _ticker_column(grid, header, plan, sure_close)) is not None:
        is_sure = roles.key(plan.header[ticker]) in roles.SURE_TICKER
        if role or is_sure:
            plan.give("ticker", ticker, Evidence.NAMED)
            return "long"
    # OPEN and LOW are tickers, so field names alone do not make it one stock's table.
    mostly_fields = 2 * sum(key in _FIELDS for key in keys) > len(keys)
    is_telling = role or {"open", "high", "low"} <= set(keys) or "dividend" in plan.columns
    return "single" if sure_close or (mostly_fields and is_telling) else ""


def _ticker_column(grid: Grid, header: Header, plan: Plan, sure_close: bool) -> int | None:
    found = plan.columns.get("ticker")
    if plan.is_open("ticker"):
        # A name may be a company's and not its ticker, and an index column may hold levels.
        indices = grid.origin.table == "benchmarks"
        found = roles.find([*plan.header.values()], _INDEX_LABELS if indices else ["name"])
        texts = [] if found is None else grid.first_texts(header.start, found)
        if any(map(is_number if indices else re.compile("[a-z ]").search, texts)):
            return None
    if found is None or found == header.date:
        return None
    cells = grid.first_texts(header.start, found)
    # ID and CODE are tickers too. Their prices give them away, as no ticker has a fraction.
    prices = any(re.fullmatch(r"-?\d+[.,]\d*[1-9]\d*", cell) for cell in cells)
    return None if prices and not sure_close else found


def _prove(grid: Grid, header: Header, plan: Plan, known: bool) -> None:
    """Let the values fill in ``plan``. If it is not ``known`` to be of fields, it may be wide."""
    origin, role = grid.origin, close_role(plan)
    unknown = (k for k in plan.spare if roles.key(plan.header[k]) not in _FIELDS)
    cells = {
        k: [t for t in grid.first_texts(header.start, k) if not is_missing(t)] for k in unknown
    }
    numeric = [k for k, texts in cells.items() if 2 * sum(map(is_number, texts)) > len(texts)]
    dates = grid.first_texts(header.start, header.date)
    repeating = 4 * len(set(dates)) < 3 * len(dates)
    codes = [k for k, texts in cells.items() if _may_be_tickers(texts, k in numeric, repeating)]
    is_single = origin.options.layout == "single" or (role and origin.in_folder and not repeating)
    may_be_long = bool(codes) and plan.is_open("ticker") and not is_single
    # Looking costs time, so it is done only where it could find something.
    if role:
        is_due = origin.options.adjusted != "true" and bool(numeric)
        is_due &= plan.columns.keys().isdisjoint(("adjusted_close", *_ADJUSTING))
        is_due = is_due and (plan.is_stated(role) or _seem_to_adjust(grid, header, plan, numeric))
    else:
        is_wide = is_whole_table(origin) and are_like_tickers([plan.header[k] for k in cells])
        is_due = known or not is_wide
    if not (may_be_long or is_due):
        return
    names, labels = list(plan.header.values()), {*codes, plan.columns.get("ticker", header.date)}
    try:
        body = grid.body(header.start, len(names), {header.date, *labels}, {*numeric} - labels)
        table = Table(replace(origin, notes=[]), names, body, grid.separator, plan=plan).selected()
        table = table.rows(table.texts(header.date).map(readings).to_numpy(bool))
        settle_decimal(table, table.body.columns, {header.date, *labels}, grid.decimal)
        settle_date_order(table, [header.date])
        days = parse_dates(table, [header.date])[0]
    except DataError:
        if known and not role:
            raise
        return  # Reading will meet it again.
    if may_be_long:
        _prove_ticker(origin, table, codes, days)
    prove_fields(origin, plan, _histories(table, days), known or "ticker" in plan.columns)


def _seem_to_adjust(grid: Grid, header: Header, plan: Plan, numeric: list[int]) -> bool:
    """Whether the first rows, read roughly, tie one of the ``numeric`` columns to the close."""
    rows = [row.cells for row in grid.head[header.start :] if len(row.cells) >= len(plan.header)]
    if "ticker" in plan.columns:
        rows.sort(key=lambda cells: str(cells[plan.columns["ticker"]]))

    def rough(column: int) -> np.ndarray:
        texts = cell_texts([cells[column] for cells in rows])
        try:
            return np.array(texts, dtype=float)
        except ValueError:
            # One more digit makes 1.234 a decimal.
            return np.array([lone_number(t) or lone_number(t + "0") for t in texts], dtype=float)

    close = rough(plan.columns[str(close_role(plan))])
    return any(may_adjust(rough(column), close) for column in numeric)


def _may_be_tickers(texts: list[str], numeric: bool, repeating: bool) -> bool:
    if not numeric:
        return bool(texts) and not any(":" in text or readings(text) for text in texts)
    # Some countries' tickers are numbers, all of one length.
    is_code = set(map(len, texts)) in ({4}, {5}, {6}) and "".join(texts).isdecimal()
    return is_code and (repeating or len(set(texts)) < len(texts) / 2)


def _histories(table: Table, days: np.ndarray) -> dict[int, np.ndarray]:
    """The columns of numbers, in order of date; several stocks' in turn, with NaN between."""
    joins: list[int] = []
    columns, own = table.plan.columns, np.argsort(days, kind="stable")
    if "ticker" in columns and len(own):
        tickers = table.distinct(columns["ticker"])[0]
        sizes = np.bincount(tickers)
        # In short histories the joins would drown the evidence.
        own = own[(sizes[tickers[own]] > 9) | (tickers[own] == sizes.argmax())]
        own = own[np.argsort(tickers[own], kind="stable")]
        joins = list(np.flatnonzero(np.diff(tickers[own[-_SAMPLE:]])) + 1)
    fields = [k for k in table.plan.header if k not in (columns["date"], columns.get("ticker"))]
    numbers = numbers_among(replace(table, body=table.body.iloc[own[-_SAMPLE:]]), fields)
    numbers = {k: values for k, values in numbers.items() if np.isfinite(values).mean() > 0.5}
    return {k: np.insert(values, joins, np.nan) for k, values in numbers.items()}


def _prove_ticker(origin: ReadContext, table: Table, codes: list[int], days: np.ndarray) -> None:
    """Find the column that tells apart the rows of each date."""
    dates = pd.factorize(days)[0]
    if 4 * (dates.max(initial=0) + 1) > 3 * len(dates):
        return
    cells = {k: pd.Series(table.distinct(k)[0] * len(dates) + dates) for k in codes}
    found = [k for k in codes if cells[k].duplicated().mean() < 0.1]
    # Not a time of day or a row's number; nor, beside a symbol, the company's name.
    found = [k for k in found if "time" not in table.header[k].lower()]
    found = [k for k in found if len(table.distinct(k)[1]) < len(dates) or not dates.any()]
    found = [k for k in found if are_like_tickers(table.distinct(k)[1])] or found
    if len(found) > 1:
        raise table.plan.question(origin, "several columns could be the ticker.", ticker=found)
    if found:
        table.plan.give("ticker", found[0])


def _long(origin: ReadContext, plan: Plan) -> str:
    origin.tell(f"Long: a row for each date and {plan.name('ticker')}.")
    if unread := [name for k in plan.spare if roles.key(name := plan.header[k]) in _OTHER_TABLES]:
        origin.warn(
            f"The columns {some_of(unread)} were not read. Sectors and membership go in tables of "
            "those names.",
            "unused-column",
        )
    return ""


def _one_stock(origin: ReadContext, plan: Plan, keys: list[str]) -> str:
    """The stock's ticker, after any doubts that the file is one stock's."""
    origin.tell("One stock, named after the file.")
    own = ticker_from_file(unpacked_name(origin.path).stem) if origin.path else origin.table
    if re.search(r"\(\d+\)$|\bCOPY\b", own):
        origin.warn(f"It looks like a copy, but was read as the stock {own}. Rename or remove it.")
    role = str(close_role(plan))
    unused = [name for k in plan.spare if not roles.is_unnamed(name := plan.header[k])]
    unknown = [name for name in unused if roles.key(name) not in _FIELDS]
    # PX and LOW are tickers too.
    is_shouted = role == "level" and "".join(unused).isupper() and "high" not in keys
    vague = roles.key(plan.name(role)) not in roles.SURE_CLOSE and len(keys) > 1
    vague &= own == "PRICES" or is_shouted
    is_doubtful = plan.evidence[role] is Evidence.NAMED and not origin.options.layout
    may_be_tickers = is_whole_table(origin) or are_like_tickers(unknown)
    if is_doubtful and (vague or (may_be_tickers and 2 * len(unknown) > len(keys))):
        origin.warn(
            f"Because of its column {plan.name(role)}, it was read as one stock, without "
            f"{some_of(unused)}. If those are tickers: {origin.how_to_set('layout', 'wide')}"
        )
    return own


def _split_joined_names(names: list[str], others: dict[int, str]) -> tuple[list, list] | None:
    """The fields and tickers, if every name is like AAPL.Close or Close_AAPL."""
    fields, tickers = [""] * len(names), [""] * len(names)
    for position, name in others.items():
        cuts = [(name[: cut.start()], name[cut.end() :]) for cut in re.finditer("[._ ]", name)]
        pairs = [
            (a, b) for cut in cuts for a, b in (cut, cut[::-1]) if roles.key(a) in roles.FIELDS
        ]
        if not pairs:
            return None
        fields[position], tickers[position] = max(pairs, key=lambda pair: len(pair[0]))
    return (fields, tickers) if others else None


def _by_field_and_ticker(
    origin: ReadContext, names: list[str], fields: list[str], tickers: list[str], dates: list[int]
) -> Layout:
    own: dict[str, dict[int, str]] = {}
    for position, ticker in enumerate(tickers):
        if position not in dates and ticker:
            own.setdefault(ticker.upper(), {})[position] = fields[position]
    origin.tell("A column for each field and ticker.")
    plans: dict[tuple[str, ...], Plan] = {}
    for header in dict.fromkeys(tuple(columns.values()) for columns in own.values()):
        plan = plans[header] = name_fields(origin, dict(enumerate(header)))
        refuse_absent(origin, plan.header, but=("date", "ticker"))
        plan.keep(plan.columns.keys() - {"date", "ticker"})
        choose_fields(origin, plan)
    fullest, *others = sorted(plans.values(), key=lambda plan: -len(plan.columns)) or [Plan({})]
    for plan in others:
        plan.tell(origin)
    layout = Layout(names, {}, fullest, dates)
    for ticker, columns in own.items():
        layout.add(ticker, plans[tuple(columns.values())], list(columns))
    return layout


def _wide_columns(table: Table, layout: Layout) -> dict[int, str]:
    """The columns of a wide table that hold prices rather than row numbers or remarks."""
    kept, dates = dict(layout.prices), layout.dates
    for column, dtype in enumerate(table.body.dtypes):
        if column in dates or (column in kept and dtype.kind in "fiu"):
            continue
        if column in kept and any(map(is_number, table.body[column])):
            continue
        texts = [text for text in table.distinct(column)[1] if not is_missing(text)]
        if column in kept and texts:
            del kept[column]
            table.origin.warn(
                f"The column {table.header[column]} has no numbers, and was left out."
            )
        elif texts and not (column < dates[0] and all(map(str.isdecimal, texts))):
            if any(map(is_number, texts)):
                raise table.origin.error(
                    f"column {column + 1} has numbers but no name. Name it, or remove it."
                )
            table.origin.warn(f"Column {column + 1} has no name or numbers, and was left out.")
    if not kept:
        raise table.origin.error(
            "it has dates but no column of prices. Add one, named close or after its ticker.",
            kind=NoTableError,
        )
    return kept


def _one_kind_each(table: Table, ticker: int, date: int) -> Table:
    """``table``, with one row for a ticker and date where a column sorts them into kinds.

    An exchange lists a company's bonds under its ticker. The kind that most tickers have is kept.
    """
    plan, (codes, tickers) = table.plan, table.distinct(ticker)
    cells = pd.Series(table.distinct(date)[0] * len(tickers) + codes)
    if not plan.spare or cells.is_unique or plan.columns.keys() & set(roles.IDENTIFYING):
        return table
    shared = cells.duplicated(keep=False).to_numpy()
    for column in plan.spare:
        kinds, name = table.texts(column), table.header[column]
        if any(is_number(text) or ":" in text for text in kinds[shared].unique()[:20]):
            continue
        if pd.MultiIndex.from_arrays([cells[shared], kinds[shared]]).has_duplicates:
            continue
        sizes = pd.Series(codes).groupby(kinds.to_numpy(), sort=False).nunique()
        sizes = sizes.sort_values(ascending=False, kind="stable")
        usual, names = sizes.index[0], some_of(np.array(tickers)[np.unique(codes[shared])])
        mixed = np.isin(codes, codes[shared])
        if sizes.iloc[0] == sizes.iloc[1] or set(codes[shared]) - set(codes[kinds == usual]):
            raise table.origin.error(
                f"{names} have several rows on a date, which {name} tells apart. Keep one kind.",
                lines={f"{table.origin.table}.rows": {name: list(sizes.index)}},
            )
        table.origin.warn(
            f"{names} have several rows on a date. Those whose {name} is {usual}, as most tickers' "
            f"is, were kept. {table.origin.how_to_set('rows.' + name, usual)}",
            "guessed-column",
        )
        return table.rows(~mixed | (kinds == usual).to_numpy())
    return table
