"""Lists that each hold on a date, as stays with a start and an end."""

import numpy as np
import pandas as pd

from zipline_ssd.data.folder.panels import dated_rows
from zipline_ssd.data.tables.file_formats.opening import open_grid
from zipline_ssd.data.tables.headers import find_header, refuse_dates_across
from zipline_ssd.data.tables.notes import Origin
from zipline_ssd.data.tables.roles import is_unnamed
from zipline_ssd.data.tables.table import Table
from zipline_ssd.data.tickers import candidates
from zipline_ssd.errors import DataError


def open_matrix(origin: Origin, tickers: pd.Index) -> tuple[Table, np.ndarray, list[int]] | None:
    """A table with dates down and tickers across, each row's date, and the tickers' columns."""
    grid = open_grid(origin)
    try:
        header = find_header(grid)
    except DataError:
        refuse_dates_across(grid)
        return None
    names = header.rows[header.main]
    named = [k for k, name in enumerate(names) if k != header.date and not is_unnamed(name)]
    known, meant = frozenset(tickers), dict(origin.options.symbols)
    if not any(candidates(meant.get(names[k].upper(), names[k]), known) for k in named):
        return None
    origin.tell("Wide: a column for each ticker.")
    return *dated_rows(grid, header, names, ()), named


def stays_of(held: pd.DataFrame) -> pd.DataFrame:
    """Each run of True down ``held``, by its column's label: from its first date to the next."""
    padded = np.pad(held.to_numpy(np.int8), ((1, 1), (0, 0)))
    steps = np.diff(padded, axis=0).T
    dates = np.append(held.index.to_numpy("datetime64[ns]"), np.datetime64("NaT"))
    (column, starts), (_, ends) = np.nonzero(steps > 0), np.nonzero(steps < 0)
    labels = held.columns[column].to_frame(index=False)
    return labels.assign(start=dates[starts], end=dates[ends])


def presence(rows: pd.DataFrame, labels: list[str]) -> pd.DataFrame:
    """Whether ``rows`` has each value of ``labels`` on each of its dates."""
    return rows.groupby(["date", *labels]).size().unstack(labels, fill_value=0) > 0


def sector_stays(rows: pd.DataFrame) -> pd.DataFrame:
    """``ticker, sector, start, end`` from dated rows. A sector holds until another is given."""
    present = presence(rows, ["ticker", "sector"])
    given = presence(rows, ["ticker"])[present.columns.get_level_values("ticker")].to_numpy()
    stays = stays_of(present.astype(float).where(given).ffill() > 0)
    return stays.sort_values(["ticker", "start"], ignore_index=True)


def with_open_starts(stays: pd.DataFrame, tickers: pd.Index | pd.Series) -> pd.DataFrame:
    """``stays``, in which the earliest of each of ``tickers`` has always held."""
    first = stays["start"] == stays.groupby("ticker")["start"].transform("min")
    return stays.assign(start=stays["start"].mask(first & stays["ticker"].isin(tickers)))
