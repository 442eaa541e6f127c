"""One file of prices or index levels, read as its layout says, to dates by tickers."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from zipline_ssd.data.folder.adjustment import Actions, parse_actions
from zipline_ssd.data.folder.layouts import Layout, find_layout
from zipline_ssd.data.folder.price_columns import close_role, report_sparse_columns
from zipline_ssd.data.folder.share_classes import one_kind_each, security_names
from zipline_ssd.data.folder.signs import (
    refuse_returns,
    refuse_written_returns,
)
from zipline_ssd.data.tables import size_limits
from zipline_ssd.data.tables.cells import is_missing
from zipline_ssd.data.tables.context import NoTableError, ReadContext
from zipline_ssd.data.tables.dates import NOT_DAILY, parse_dates
from zipline_ssd.data.tables.grid import Grid
from zipline_ssd.data.tables.headers import (
    Header,
    dated_table,
    find_header,
    monthly_header,
    own_date_columns,
)
from zipline_ssd.data.tables.numerals import is_number, parse_numbers
from zipline_ssd.data.tables.opening import open_grid
from zipline_ssd.data.tables.roles import IDENTIFYING
from zipline_ssd.data.tables.table import Table, by_date, by_date_and_ticker
from zipline_ssd.errors import DataError
from zipline_ssd.text import some_of


@dataclass(frozen=True)
class Panel:
    """Prices by ascending date and ticker, negative where they were written so, and volumes.

    ``actions`` has what stood beside prices that may be raw, and is yet to be applied.
    """

    prices: pd.DataFrame
    volumes: pd.DataFrame | None = None
    actions: Actions | None = None


def from_long(
    table: Table, layout: Layout, ticker: int, days: np.ndarray, values: np.ndarray
) -> Panel:
    """The panel of a table with a row for each date and ticker."""
    codes, texts = security_names(table, ticker, days)
    if "" in texts:
        position = int((codes == texts.index("")).argmax())
        raise table.error(position, ticker, "should be a ticker. Fill it in, or remove the row.")
    renumbered, tickers = pd.factorize(np.array([t.upper() for t in texts], object), sort=True)
    if len(tickers) == len(days) > 3:
        raise table.origin.error(
            f"no two rows have the same {table.header[ticker]}. If that column is not the ticker, "
            "remove it; if it is, give each ticker's history."
        )
    day_codes, dates = pd.factorize(days, sort=True)
    size_limits.enforce_panel(table.origin, dates, len(tickers))
    cells = day_codes * len(tickers) + renumbered[codes]
    names = [table.header[column] for column in layout.numeric]
    frames = by_date_and_ticker(table, (dates, tickers), cells, values, names)
    beside = dict(zip(layout.actions, frames[1 + len(layout.volumes) :], strict=True))
    return Panel(frames[0], frames[1] if layout.volumes else None, _actions(layout, beside))


def from_side_by_side(
    table: Table, layout: Layout, days: dict[int, np.ndarray], values: np.ndarray
) -> Panel:
    """The panel of a table with columns for each ticker. ``days`` has each column of dates."""
    numeric, count = layout.numeric, len(layout.prices)
    if len(days) == 1:
        (dates,) = days.values()
        size_limits.enforce_panel(table.origin, dates, count)
        dates, values = by_date(table, dates, values, [table.header[k] for k in numeric])
    else:
        dates, values = _by_own_dates(table, days, values, numeric)
    index = pd.DatetimeIndex(dates)
    prices = pd.DataFrame(values[:, :count], index, list(layout.prices.values()))
    prices = _merge_repeated_columns(table.origin, prices)
    position = {column: number for number, column in enumerate(numeric)}

    def frame(tickers: dict[int, str]) -> pd.DataFrame:
        cells = values[:, [position[column] for column in tickers]]
        if list(tickers.values()) == list(prices.columns):
            return pd.DataFrame(cells, index, prices.columns)
        return pd.DataFrame(cells, index, list(tickers.values())).reindex(columns=prices.columns)

    beside = {role: frame(tickers) for role, tickers in layout.actions.items()}
    volumes = frame(layout.volumes) if layout.volumes else None
    return Panel(prices, volumes, _actions(layout, beside))


def _actions(layout: Layout, beside: dict[str, pd.DataFrame]) -> Actions | None:
    beside = {role: frame for role, frame in beside.items() if role in layout.plan.columns}
    return Actions(layout.plan, str(close_role(layout.plan)), beside) if beside else None


def _by_own_dates(
    table: Table, days: dict[int, np.ndarray], values: np.ndarray, numeric: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    every = np.unique(np.concatenate(list(days.values())))
    every = every[~np.isnat(every)]
    size_limits.enforce_panel(table.origin, every, len(days))
    owners = np.array(own_date_columns(numeric, list(days)))
    spread = np.full((len(every), len(numeric)), np.nan)
    for date, own_days in days.items():
        own = np.flatnonzero(owners == date)
        dated, cells = ~np.isnat(own_days), values[:, own]
        for row, column in np.argwhere(~np.isnan(cells) & ~dated[:, None])[:1]:
            problem = f"has no date in column {date + 1}. Add the date, or empty the cell."
            raise table.error(row, numeric[own[column]], problem)
        series = [table.header[numeric[k]] for k in own]
        own_days, cells = by_date(table.rows(dated), own_days[dated], cells[dated], series)
        spread[np.ix_(every.searchsorted(own_days), own)] = cells
    return every, spread


def respelt(origin: ReadContext, table: pd.DataFrame) -> pd.DataFrame:
    """``table`` under the tickers that the user's ``[symbols]`` give to its columns."""
    meant = {old: new for old, new in origin.options.symbols if old in table and old != new}
    if meant:
        pairs = some_of(f"{old} as {new}" for old, new in meant.items())
        origin.tell(f"Matched by [symbols]: {pairs}.")
    return _merge_repeated_columns(origin, table.rename(columns=meant))


def _merge_repeated_columns(origin: ReadContext, prices: pd.DataFrame) -> pd.DataFrame:
    if prices.columns.is_unique:
        return prices
    by_ticker = prices.T.groupby(level=0, sort=False)
    least, most = by_ticker.min().T, by_ticker.max().T
    for row, column in np.argwhere((least < most).to_numpy())[:1]:
        raise origin.error(
            f"two columns are named {least.columns[column]}, and they disagree on "
            f"{least.index[row].date()}. Remove or rename one."
        )
    repeated = prices.columns[prices.columns.duplicated()].unique()
    origin.warn(f"Repeated columns were counted once: {some_of(repeated)}.")
    return least


def read_panel(origin: ReadContext, signed: bool = False) -> Panel:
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
    table = dated_table(grid, header, layout.names, numbers, labels)
    table = replace(table, plan=plan).selected()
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
        return np.hstack([values, parse_actions(table, layout.numeric[len(numeric) :])])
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
