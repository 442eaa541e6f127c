"""Prices from a file, or from a folder with a file a ticker."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from zipline_ssd.data.folder.adjustment import Actions, adjust
from zipline_ssd.data.folder.discovery import is_table_file, visible_entries
from zipline_ssd.data.folder.panels import Panel, read_panel, respelt
from zipline_ssd.data.folder.signs import explain_signs, refuse_returns
from zipline_ssd.data.tables import size_limits
from zipline_ssd.data.tables.context import NoTableError, ReadContext, raise_warnings
from zipline_ssd.data.tables.options import OPTIONS_FILE, load_options
from zipline_ssd.data.tickers import loose_key
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.text import some_of


def read_prices(path: str | Path, **options: Any) -> pd.DataFrame:
    """Read adjusted closes, wide or long, from CSV, TSV, Excel or Parquet.

    Raw closes are adjusted by the returns, splits or dividends beside them, with a warning.

    Parameters
    ----------
    path
        A file, or a folder with a file a ticker. A file of one stock that does not name it is
        read under the file's name.
    **options
        ``date_order``, ``decimal``, ``encoding``, ``sheet``, ``layout``, ``adjusted``,
        ``price_column``, or ``columns`` as in ``{"close": "Kurs"}``, where a file is ambiguous.
        They are also read from an ``ssd.toml`` beside ``path``.

    Returns
    -------
    pandas.DataFrame
        Positive floats or NaN, by naive ascending date and by ticker in capitals. Every date in
        the file is kept: no trading calendar is applied.

    Raises
    ------
    DataError
        If a file is ambiguous or wrong.

    Warns
    -----
    SsdWarning
        For anything dropped or assumed.
    """
    path = Path(path).expanduser()
    home = path if (path / OPTIONS_FILE).is_file() else path.parent
    notes: list[Diagnostic] = []
    panel = read_price_table(
        ReadContext("prices", path, load_options(home, options)["prices"], notes)
    )
    raise_warnings(notes)
    return panel.prices.abs()


def read_price_table(origin: ReadContext) -> Panel:
    """The prices or index levels at ``origin.path``, keeping the signs that mark non-members."""
    path = origin.path
    try:
        if path is not None and path.is_dir():
            panel = _read_each_file(origin, path)
        else:
            panel = read_panel(origin, signed=origin.table == "prices")
            panel = _adjusted(origin, panel, [panel.actions] if panel.actions else [])
    except MemoryError as error:
        raise origin.error(
            "it does not fit in this computer's memory. Keep only the tickers, dates and columns "
            "that you need."
        ) from error
    if np.isnan(panel.prices.to_numpy()).all():
        raise origin.error("every price in it is empty. Export it again, as values.")
    if origin.options.symbols:
        volumes = None if panel.volumes is None else respelt(origin, panel.volumes)
        panel = Panel(respelt(origin, panel.prices), volumes)
    refuse_returns(origin, panel.prices)
    explain_signs(origin, panel.prices)
    _report_lookalikes(origin, panel.prices.columns)
    return panel


def _report_lookalikes(origin: ReadContext, tickers: pd.Index) -> None:
    alike = tickers[tickers.map(loose_key).duplicated(keep=False)]
    if len(alike):
        origin.warn(
            f"Tickers that differ only in punctuation were kept apart: "
            f"{some_of(sorted(alike, key=loose_key), 6)}. Spell each stock in one way."
        )


def _read_each_file(origin: ReadContext, folder: Path) -> Panel:
    entries = [entry for entry in visible_entries(folder) if entry.name != OPTIONS_FILE]
    files = [entry for entry in entries if is_table_file(entry)]
    size_limits.enforce(origin, len(files), size_limits.MAX_TICKERS, "files")
    panels: dict[Path, Panel] = {}
    strays = sorted(set(entries) - set(files))
    for file in files:
        notes: list[Diagnostic] = []
        try:
            panels[file] = read_panel(
                replace(origin, path=file, notes=notes, in_folder=len(files) > 1)
            )
        except NoTableError:
            strays.append(file)
        else:
            origin.notes.extend(notes)
    if not panels:
        raise origin.error(
            "no file in it holds dated prices. Put in a CSV, Excel or Parquet file a ticker, with "
            "the columns date and close."
        )
    if strays:
        origin.warn(f"Left out, as holding no dated prices: {some_of(s.name for s in strays)}.")

    days = np.unique(np.concatenate([panel.prices.index.to_numpy() for panel in panels.values()]))
    tickers = sorted({ticker for panel in panels.values() for ticker in panel.prices.columns})
    size_limits.enforce_panel(origin, days, len(tickers))
    prices = _join(origin, {file: p.prices for file, p in panels.items()}, days, tickers)
    volumes = {file: p.volumes for file, p in panels.items() if p.volumes is not None}
    panel = Panel(prices, _join(origin, volumes, days, tickers) if volumes else None)
    # Only now, since a ticker's history may be spread over files, one a year or one a day.
    return _adjusted(origin, panel, _joined_actions(origin, panels, days))


def _joined_actions(
    origin: ReadContext, panels: dict[Path, Panel], days: np.ndarray
) -> Iterator[Actions]:
    """The actions of each set of files that have the same columns, and so one vendor."""
    alike: dict[tuple[str, ...], dict[Path, Actions]] = {}
    for file, panel in panels.items():
        if actions := panel.actions:
            names = map(actions.plan.name, (actions.close, *actions.beside))
            kind = (actions.plan.vendor.name, *actions.beside, *names)
            alike.setdefault(kind, {})[file] = actions
    for files in alike.values():
        first = next(iter(files.values()))
        tickers = sorted({ticker for file in files for ticker in panels[file].prices.columns})
        beside = {
            role: _join(
                origin, {file: own.beside[role] for file, own in files.items()}, days, tickers
            )
            for role in first.beside
        }
        yield replace(first, beside=beside)


def _adjusted(origin: ReadContext, panel: Panel, all_actions: Iterable[Actions]) -> Panel:
    prices, volumes = panel.prices, panel.volumes
    for actions in all_actions:
        tickers = next(iter(actions.beside.values())).columns
        if factors := adjust(origin, prices[tickers], actions):
            of_prices, of_volumes = (
                pd.DataFrame(factor, prices.index, tickers).reindex(
                    columns=prices.columns, fill_value=1.0
                )
                for factor in factors
            )
            prices, volumes = prices * of_prices, None if volumes is None else volumes * of_volumes
    return Panel(prices, volumes)


def _join(
    origin: ReadContext, frames: dict[Path, pd.DataFrame], days: np.ndarray, tickers: list[str]
) -> pd.DataFrame:
    """The files' tables as one. Several may hold a ticker, as long as they do not disagree."""
    position = {ticker: number for number, ticker in enumerate(tickers)}
    joined = np.full((len(days), len(tickers)), np.nan, order="F")
    for file, frame in frames.items():
        place = np.ix_(days.searchsorted(frame.index), [position[t] for t in frame.columns])
        old, new = joined[place], frame.to_numpy()
        for row, column in np.argwhere(np.abs(old - new) > 0)[:1]:
            ticker = frame.columns[column]
            other = next(path for path, table in frames.items() if ticker in table.columns)
            raise origin.error(
                f"{other.name} and {file.name} disagree about {ticker} on "
                f"{frame.index[row].date()}: {old[row, column]:.15g} and {new[row, column]:.15g}. "
                "Keep one. Or, if each file is one stock's and that is its column of prices: "
                + origin.how_to_set("columns.close", ticker)
            )
        joined[place] = np.fmax(old, new)
    return pd.DataFrame(joined, pd.DatetimeIndex(days), tickers)
