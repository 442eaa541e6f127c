"""One file of prices or index levels, in any layout, to dates by tickers."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from zipline_ssd.data.folder.conventions.adjustment import parse_actions
from zipline_ssd.data.folder.conventions.share_classes import one_kind_each
from zipline_ssd.data.folder.conventions.signs import (
    refuse_returns,
    refuse_written_returns,
)
from zipline_ssd.data.folder.layouts import Layout, find_layout
from zipline_ssd.data.folder.price_columns import report_sparse_columns
from zipline_ssd.data.folder.spreading import Panel, from_long, from_side_by_side
from zipline_ssd.data.tables import size_limits
from zipline_ssd.data.tables.cells import is_missing
from zipline_ssd.data.tables.dates import parse_dates, readings
from zipline_ssd.data.tables.file_formats.opening import open_grid
from zipline_ssd.data.tables.headers import NOT_DAILY, Header, find_header, monthly_header
from zipline_ssd.data.tables.notes import NoTableError, Origin
from zipline_ssd.data.tables.numerals import is_number, parse_numbers
from zipline_ssd.data.tables.plan import Plan
from zipline_ssd.data.tables.raw_rows import Grid
from zipline_ssd.data.tables.roles import IDENTIFYING
from zipline_ssd.data.tables.table import Table
from zipline_ssd.errors import DataError


def read_panel(origin: Origin, signed: bool = False) -> Panel:
    """Read one file. With ``signed``, a wide one may have negative prices."""
    grid = open_grid(origin)
    if monthly := monthly_header(grid):
        raise origin.error(
            f"its dates are months, not daily. Give a close for each trading day. {NOT_DAILY}",
            grid.head[monthly.start].line,
        )
    header = find_header(grid)
    layout = find_layout(grid, header)
    size_limits.enforce(origin, len(layout.prices), size_limits.MAX_TICKERS, "tickers")
    try:
        return _read_body(grid, header, layout, signed)
    except DataError:
        # A file of returns may first go wrong in some lesser way.
        if layout.wide and layout.prices:
            column = min(layout.prices)
            cells = grid.first_texts(header.start, column)
            refuse_written_returns(origin, list(filter(is_number, cells)), layout.names[column])
        raise


def _read_body(grid: Grid, header: Header, layout: Layout, signed: bool) -> Panel:
    plan, ticker = layout.plan, layout.ticker
    labels = [*layout.dates, *plan.rows]
    if ticker is not None:
        labels += [plan.columns[role] for role in ("ticker", *IDENTIFYING) if role in plan.columns]
    numbers = [*layout.prices, *layout.volumes]
    table = _data_rows(grid, header, layout.names, numbers, labels, plan).selected()
    if ticker is not None:
        table = one_kind_each(table, ticker, header.date)
    dates = layout.dates or [header.date]
    days = dict(zip(dates, parse_dates(table, dates, open_ended=len(dates) > 1), strict=True))
    if layout.wide:
        layout = replace(layout, prices=_wide_columns(table, layout, dates))
    if len(plan.header) == len(layout.names):
        report_sparse_columns(table)
    values = _values(table, layout)
    if ticker is None:
        panel = from_side_by_side(table, layout, days, values)
    else:
        panel = from_long(table, layout, ticker, days[header.date], values)

    count = len(layout.prices)
    unsigned = slice(count if signed and layout.wide else 0, count + len(layout.volumes))
    for row, column in np.argwhere(values[:, unsigned] < 0)[:1]:
        refuse_returns(grid.origin, panel.prices)
        problem = "is negative. Correct it, or empty the cell."
        raise table.error(row, layout.numeric[unsigned][column], problem)
    return panel


def dated_rows(
    grid: Grid, header: Header, names: list[str], numbers: Collection[int]
) -> tuple[Table, np.ndarray]:
    """The data rows under ``header``, and each one's date."""
    table = _data_rows(grid, header, names, numbers, (), Plan({}))
    return table, parse_dates(table, [header.date])[0]


def _data_rows(
    grid: Grid,
    header: Header,
    names: list[str],
    numbers: Collection[int],
    labels: Collection[int],
    plan: Plan,
) -> Table:
    body = grid.body(header.start, len(names), {header.date, *labels}, numbers)
    names = [name or "date" if k == header.date else name for k, name in enumerate(names)]
    table = Table(grid.origin, names, body, grid.separator, plan=plan)
    table = table.without_clutter(header.date, lambda text: bool(readings(text)))
    if table.body.empty:
        raise grid.origin.error("it has a header but no rows. Export it again.", kind=NoTableError)
    return table


def _values(table: Table, layout: Layout) -> np.ndarray:
    """The numbers in the layout's numeric columns."""
    numeric, count = [*layout.prices, *layout.volumes], len(layout.prices)
    values = parse_numbers(table, numeric, counts=layout.volumes)
    if layout.plan.vendor.signed_quotes and (values < 0).any():
        table.origin.tell("A negative price is an average of bid and ask, and lost its minus.")
        volumes = values[:, count:]
        values = np.hstack([np.abs(values[:, :count]), np.where(volumes < 0, np.nan, volumes)])
    values = _without_zero_prices(table, values, numeric, count)
    if layout.actions:
        return np.hstack([values, parse_actions(table, list(layout.actions))])
    return values


def _wide_columns(table: Table, layout: Layout, dates: list[int]) -> dict[int, str]:
    """The columns of a wide table that hold prices rather than row numbers or remarks."""
    kept = dict(layout.prices)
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


def _without_zero_prices(
    table: Table, values: np.ndarray, numeric: list[int], count: int
) -> np.ndarray:
    zero = values == 0
    zero[:, count:] = False
    if not zero.any():
        return values
    row, column = np.argwhere(zero)[0]
    table.origin.warn(
        f"Prices of 0 were read as no price: {zero.sum():,} in all, the first on line "
        f"{table.body.index[row]} under {table.header[numeric[column]]}."
    )
    return np.where(zero, np.nan, values)
