"""One file of prices or index levels, in any layout, to dates by tickers."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipline_ssd.data.folder.layouts import Layout, find_layout
from zipline_ssd.data.tables import size_limits
from zipline_ssd.data.tables.cells import is_missing
from zipline_ssd.data.tables.dates import parse_dates, readings
from zipline_ssd.data.tables.file_formats.opening import open_grid
from zipline_ssd.data.tables.headers import Header, find_header
from zipline_ssd.data.tables.notes import NoTableError, Origin
from zipline_ssd.data.tables.numerals import is_number, parse_numbers
from zipline_ssd.data.tables.raw_rows import Grid
from zipline_ssd.data.tables.table import Table
from zipline_ssd.text import some_of


@dataclass(frozen=True)
class Panel:
    """Prices by ascending date and ticker, negative where they were written so, and volumes."""

    prices: pd.DataFrame
    volumes: pd.DataFrame | None = None


def read_panel(origin: Origin, signed: bool = False) -> Panel:
    """Read one file. With ``signed``, a wide one may have negative prices."""
    grid = open_grid(origin)
    header = find_header(grid)
    layout = find_layout(grid, header)
    size_limits.enforce(origin, len(layout.prices), size_limits.MAX_TICKERS, "tickers")
    table, days = dated_rows(
        grid, header, layout.names, [*layout.prices, *layout.volumes], layout.ticker
    )
    price_columns = _wide_columns(table, layout, header.date) if layout.wide else layout.prices
    numeric = [*price_columns, *layout.volumes]
    values = parse_numbers(table, numeric, counts=layout.volumes)
    count = len(price_columns)
    _refuse_negatives(table, values, numeric, count if signed and layout.wide else 0)
    values = _without_zero_prices(table, values, numeric, count)

    if layout.ticker is not None:
        return _pivot(table, days, layout.ticker, values)
    size_limits.enforce_panel(origin, days, count)
    days, values = merge_repeats(
        table,
        days,
        values,
        lambda day, k: f"{layout.names[numeric[k]]} on {pd.Timestamp(day).date()}",
    )
    index = pd.DatetimeIndex(days)
    prices = pd.DataFrame(values[:, :count], index, list(price_columns.values()))
    volumes = pd.DataFrame(values[:, count:], index, list(layout.volumes.values()))
    prices = _merge_repeated_columns(origin, prices)
    return Panel(prices, volumes.reindex(columns=prices.columns) if layout.volumes else None)


def dated_rows(
    grid: Grid,
    header: Header,
    names: list[str],
    numbers: Collection[int],
    ticker: int | None = None,
) -> tuple[Table, np.ndarray]:
    """The data rows under ``header``, and each one's date."""
    labels = [header.date] if ticker is None else [header.date, ticker]
    body = grid.body(header.start, len(names), labels, numbers)
    names = [name or "date" if k == header.date else name for k, name in enumerate(names)]
    table = Table(grid.origin, names, body, grid.separator)
    table = table.without_clutter(header.date, lambda text: bool(readings(text)))
    if table.body.empty:
        raise grid.origin.error("it has a header but no rows. Export it again.", kind=NoTableError)
    return table, parse_dates(table, [header.date])[0]


def merge_repeats(
    table: Table, keys: np.ndarray, values: np.ndarray, describe: Callable[[object, int], str]
) -> tuple[np.ndarray, np.ndarray]:
    """``keys`` sorted and made unique, with their rows of ``values``. Conflicts are an error."""
    if (keys[1:] > keys[:-1]).all():
        return keys, values
    order = np.argsort(keys, kind="stable")
    keys, values = keys[order], values[order]
    starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
    if len(starts) == len(keys):
        return keys, values
    lines = table.body.index.to_numpy()[order]
    least, most = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    for group, column in np.argwhere(least < most)[:1]:
        key, low, high = keys[starts[group]], least[group, column], most[group, column]
        first, second = sorted(
            lines[(keys == key) & (values[:, column] == value)][0] for value in (low, high)
        )
        raise table.origin.error(
            f"lines {first} and {second} disagree about {describe(key, column)}: {low:.15g} and "
            f"{high:.15g}. Keep one of them."
        )
    repeats = np.sort(np.delete(lines, starts))
    table.origin.warn(f"Repeated rows were counted once: line {some_of(repeats)}.")
    return keys[starts], least


def _wide_columns(table: Table, layout: Layout, date: int) -> dict[int, str]:
    """The columns of a wide table that hold prices rather than row numbers or remarks."""
    kept = dict(layout.prices)
    for column, dtype in enumerate(table.body.dtypes):
        if column == date or (column in kept and dtype.kind in "fiu"):
            continue
        if column in kept and any(map(is_number, table.body[column])):
            continue
        texts = [text for text in table.distinct(column)[1] if not is_missing(text)]
        if column in kept and texts:
            del kept[column]
            table.origin.warn(
                f"The column {table.header[column]} has no numbers, and was left out."
            )
        elif texts and not (column < date and all(map(str.isdecimal, texts))):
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


def _refuse_negatives(table: Table, values: np.ndarray, numeric: list[int], first: int) -> None:
    for row, column in np.argwhere(values[:, first:] < 0)[:1]:
        problem = "is negative. Correct it, or empty the cell."
        raise table.error(row, numeric[first + column], problem)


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


def _pivot(table: Table, days: np.ndarray, ticker: int, values: np.ndarray) -> Panel:
    codes, texts = table.distinct(ticker)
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
    width = len(tickers)
    cells = day_codes * width + renumbered[codes]

    def describe(cell: object, column: int) -> str:
        row, position = np.divmod(np.asarray(cell), width)
        what = "the volume of " if column else ""
        return f"{what}{tickers[position]} on {pd.Timestamp(dates[row]).date()}"

    taken = np.zeros(len(dates) * width, dtype=bool)
    taken[cells] = True
    if taken.sum() < len(cells):
        cells, values = merge_repeats(table, cells, values, describe)
    frames = []
    for column in values.T:
        spread = np.full(len(taken), np.nan)
        spread[cells] = column
        frames.append(pd.DataFrame(spread.reshape(-1, width), pd.DatetimeIndex(dates), tickers))
    return Panel(*frames)


def _merge_repeated_columns(origin: Origin, prices: pd.DataFrame) -> pd.DataFrame:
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
