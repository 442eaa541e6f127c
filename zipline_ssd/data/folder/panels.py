"""One file of prices or index levels, read as its layout says, to dates by tickers."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipline_ssd.data.folder.adjustment import Actions, parse_actions
from zipline_ssd.data.folder.layouts import Layout, open_prices
from zipline_ssd.data.folder.price_columns import close_role
from zipline_ssd.data.folder.signs import (
    refuse_returns,
    refuse_written_returns,
)
from zipline_ssd.data.tables import size_limits
from zipline_ssd.data.tables.context import ReadContext
from zipline_ssd.data.tables.dates import parse_dates
from zipline_ssd.data.tables.grid import HEAD_ROWS
from zipline_ssd.data.tables.headers import (
    own_date_columns,
)
from zipline_ssd.data.tables.numerals import is_number, parse_numbers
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


def read_panel(origin: ReadContext, signed: bool = False) -> Panel:
    """Read one file. With ``signed``, a wide one may have negative prices."""
    table, layout = open_prices(origin)
    try:
        return _apply(table, layout, signed)
    except DataError:
        # A file of returns may first go wrong in some lesser way.
        if layout.wide:
            column = min(layout.prices)
            cells = list(filter(is_number, table.texts(column).head(HEAD_ROWS)))
            refuse_written_returns(origin, cells, layout.names[column])
        raise


def _apply(table: Table, layout: Layout, signed: bool) -> Panel:
    days = parse_dates(table, layout.dates, open_ended=len(layout.dates) > 1)
    values = _values(table, layout)
    if layout.ticker is None:
        panel = _side_by_side(table, layout, dict(zip(layout.dates, days, strict=True)), values)
    else:
        panel = _from_long(table, layout, layout.ticker, days[0], values)
    count = len(layout.prices)
    unsigned = slice(count if signed and layout.wide else 0, count + len(layout.volumes))
    for row, column in np.argwhere(values[:, unsigned] < 0)[:1]:
        refuse_returns(table.origin, panel.prices)
        problem = "is negative. Correct it, or empty the cell."
        raise table.error(row, layout.numeric[unsigned][column], problem)
    return panel


def _from_long(
    table: Table, layout: Layout, ticker: int, days: np.ndarray, values: np.ndarray
) -> Panel:
    """The panel of a table with a row for each date and ticker."""
    codes, texts = _security_names(table, ticker, days)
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


def _side_by_side(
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


def _security_names(table: Table, ticker: int, days: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """A code for each row and a name for each code: the ticker, with more where it is shared."""
    columns = table.plan.columns
    # Compustat numbers the issues within each company.
    roles = [role for role in IDENTIFYING[:2] if role in columns][:1]
    roles += ["share_class"] * ("share_class" in columns)
    identifying = [columns[role] for role in roles]
    if not identifying or ticker in identifying:
        return table.distinct(ticker)
    rows = pd.DataFrame(
        {
            "ticker": table.texts(ticker).to_numpy(),
            "id": table.texts(identifying[0]).to_numpy(),
            "kind": table.texts(identifying[-1]).to_numpy(),
            "day": days,
        }
    )
    groups = rows.groupby(["ticker", "id"], sort=False)
    stays = groups.agg(first=("day", "min"), last=("day", "max"), kind=("kind", "last"))
    stays = stays.reset_index()
    identifier = table.header[identifying[0]]
    if roles[0] == "security_id":
        # A security's ticker is often blank on its first and last days.
        latest = stays[stays["ticker"] != ""].sort_values("last").groupby("id")["ticker"].last()
        known = stays["id"].map(latest).fillna(stays["id"])
        stays["ticker"] = stays["ticker"].where(stays["ticker"] != "", known)
        _report_changes(table, stays)
    names = stays["ticker"].copy()
    shared = stays.groupby("ticker")["id"].transform("nunique") > 1
    for _, sharing in stays[shared].groupby("ticker"):
        names[sharing.index] = _names_apart(sharing, roles[0] == "share_class")
    if len(renamed := names[names != stays["ticker"]].unique()):
        table.origin.warn(
            f"Securities that share a ticker were told apart by {identifier}: {some_of(renamed)}."
        )
    return groups.ngroup().to_numpy(), list(names)


def _report_changes(table: Table, stays: pd.DataFrame) -> None:
    tickers = stays.sort_values("first").groupby("id")["ticker"].unique()
    if changes := [" to ".join(own) for own in tickers if len(own) > 1]:
        table.origin.warn(
            f"A security that changed its ticker is two stocks, one ending and one starting: "
            f"{some_of(changes)}. To keep it whole, give all its rows one ticker."
        )


def _names_apart(stays: pd.DataFrame, by_class_alone: bool) -> pd.Series:
    """Names for the securities that have had one ticker."""
    each = stays.groupby("id").agg(
        first=("first", "min"), last=("last", "max"), kind=("kind", "last")
    )
    each = each.sort_values("last")
    in_turn = (each["first"].to_numpy()[1:] > each["last"].to_numpy()[:-1]).all()
    if in_turn and by_class_alone:
        return stays["ticker"]  # One stock, whose class was renamed.
    marks = each["kind"] if each["kind"].is_unique and not in_turn else each.index.to_series()
    if in_turn:
        marks.iloc[-1] = ""  # The ticker means its latest holder.
    return (stays["ticker"] + "." + stays["id"].map(marks)).str.removesuffix(".")
