"""Laying the numbers of a table of prices out as dates by tickers."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipline_ssd.data.folder.conventions.adjustment import Actions
from zipline_ssd.data.folder.conventions.own_dates import own_date_columns
from zipline_ssd.data.folder.conventions.share_classes import security_names
from zipline_ssd.data.folder.layouts import Layout
from zipline_ssd.data.folder.price_columns import close_role
from zipline_ssd.data.tables import size_limits
from zipline_ssd.data.tables.notes import Origin
from zipline_ssd.data.tables.repeats import merge_repeats
from zipline_ssd.data.tables.table import Table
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
    width = len(tickers)
    cells = day_codes * width + renumbered[codes]

    def describe(cell: object, column: int) -> str:
        row, position = np.divmod(np.asarray(cell), width)
        what = f"the {table.header[layout.numeric[column]]} of " if column else ""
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
    prices, volumes = frames[0], frames[1] if layout.volumes else None
    names = (layout.adjusting[column] for column in layout.actions)
    beside = dict(zip(names, frames[1 + len(layout.volumes) :], strict=True))
    return Panel(prices, volumes, _actions(layout, beside))


def from_side_by_side(
    table: Table, layout: Layout, days: dict[int, np.ndarray], values: np.ndarray
) -> Panel:
    """The panel of a table with columns for each ticker. ``days`` has each column of dates."""
    numeric, count = layout.numeric, len(layout.prices)
    if len(days) == 1:
        (dates,) = days.values()
        size_limits.enforce_panel(table.origin, dates, count)
        dates, values = _by_date(table, dates, values, numeric)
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

    by_name: dict[str, dict[int, str]] = defaultdict(dict)
    for column, ticker in layout.actions.items():
        by_name[layout.adjusting[column]][column] = ticker
    beside = {name: frame(tickers) for name, tickers in by_name.items()}
    volumes = frame(layout.volumes) if layout.volumes else None
    return Panel(prices, volumes, _actions(layout, beside))


def _actions(layout: Layout, beside: dict[str, pd.DataFrame]) -> Actions | None:
    beside = {role: frame for role, frame in beside.items() if role in layout.plan.columns}
    return Actions(layout.plan, str(close_role(layout.plan)), beside) if beside else None


def _by_date(
    table: Table, days: np.ndarray, values: np.ndarray, numeric: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    def describe(day: object, column: int) -> str:
        return f"{table.header[numeric[column]]} on {pd.Timestamp(day).date()}"

    return merge_repeats(table, days, values, describe)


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
        series = [numeric[k] for k in own]
        own_days, cells = _by_date(table.rows(dated), own_days[dated], cells[dated], series)
        spread[np.ix_(every.searchsorted(own_days), own)] = cells
    return every, spread


def respelt(origin: Origin, table: pd.DataFrame) -> pd.DataFrame:
    """``table`` under the tickers that the user's ``[symbols]`` give to its columns."""
    meant = {old: new for old, new in origin.options.symbols if old in table and old != new}
    if meant:
        pairs = some_of(f"{old} as {new}" for old, new in meant.items())
        origin.tell(f"Matched by [symbols]: {pairs}.")
    return _merge_repeated_columns(origin, table.rename(columns=meant))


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
