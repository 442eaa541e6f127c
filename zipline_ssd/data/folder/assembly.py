"""A user's tables to a Market, whether they are files in a folder or DataFrames."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from zipline_ssd.data.calendars import DEFAULT_CALENDAR, calendar_name
from zipline_ssd.data.folder.benchmarks import (
    IndexSet,
)
from zipline_ssd.data.folder.calendar_fit import find_sessions, report_sparse_stocks
from zipline_ssd.data.folder.constituents.composition import ConstituentTables
from zipline_ssd.data.folder.constituents.index_weights import report_hindsight
from zipline_ssd.data.folder.discovery import find_tables, is_authors_prices
from zipline_ssd.data.folder.prices import read_price_table
from zipline_ssd.data.folder.rates import read_risk_free
from zipline_ssd.data.folder.signal import read_signal, read_volumes
from zipline_ssd.data.folder.summary import Reading, findings_of
from zipline_ssd.data.market import Market, Source
from zipline_ssd.data.tables.context import ReadContext, raise_warnings
from zipline_ssd.data.tables.frames import as_frame
from zipline_ssd.data.tables.options import TABLES, Options, load_options
from zipline_ssd.data.tickers import split_symbol
from zipline_ssd.diagnostics import Diagnostic

_PRICE_INDEX = re.compile(
    r"\^?(GSPC|SPX|SP500(-\d+)?)|\^(DJI|IXIC|NDX|RU[AIT]|FTSE|UKX|N225|NKY|HSI)"
)


def read_market(folder: str | Path, *, calendar: str | None = None, **options: Any) -> Market:
    """Read a data folder: prices, and any of the other tables.

    Parameters
    ----------
    folder
        Holds ``prices``, and perhaps ``sectors``, ``benchmarks``, ``membership``, ``subsets``,
        ``index_weights``, ``risk_free`` and ``signal``; or Valle and Beasley's files as they are.
    calendar
        An ``exchange_calendars`` code. By default the one in ``ssd.toml``, or else XNYS.
    **options
        Any option of ``ssd.toml``, which they overrule, such as ``date_order``, ``adjusted``,
        ``rate_unit`` or ``symbols``; docs/data.md lists them. ``columns`` is for the prices.

    Returns
    -------
    Market

    Raises
    ------
    DataError
        If a file is ambiguous or wrong.

    Warns
    -----
    SsdWarning
        For anything dropped or assumed.
    """
    reading = read_folder(folder, calendar=calendar, **options)
    raise_warnings(reading.notes)
    return reading.market


def read_folder(folder: str | Path, *, calendar: str | None = None, **options: Any) -> Reading:
    """Read a data folder as `read_market` does, but return the warnings as notes."""
    folder = Path(folder).expanduser()
    settled = load_options(folder, {"calendar": calendar, **options})
    notes: list[Diagnostic] = []
    paths = find_tables(folder, ReadContext("folder", None, settled["prices"], notes))
    origins = {
        table: ReadContext(table, paths.get(table), settled[table], notes) for table in TABLES
    }
    return _assemble(folder.resolve().name, origins)


def make_market(
    prices: pd.DataFrame | pd.Series,
    *,
    sectors: pd.DataFrame | pd.Series | Mapping[str, Any] | None = None,
    benchmarks: pd.DataFrame | pd.Series | None = None,
    membership: pd.DataFrame | pd.Series | Collection[str] | None = None,
    subsets: pd.DataFrame | pd.Series | Mapping[str, Any] | None = None,
    index_weights: pd.DataFrame | pd.Series | Mapping[str, float] | None = None,
    risk_free: pd.DataFrame | pd.Series | float | None = None,
    signal: pd.DataFrame | pd.Series | Mapping[str, float] | None = None,
    volumes: pd.DataFrame | pd.Series | None = None,
    calendar: str | None = None,
    **options: Any,
) -> Market:
    """Make a market of DataFrames, with the checks and messages of :func:`read_market`.

    Each table may be laid out in any way that its file may, with its dates and tickers in the
    index or in columns. A mapping is taken as a Series. What you pass is not changed or shared.

    Parameters
    ----------
    prices
        Daily adjusted closes, such as dates by tickers.
    sectors
        A sector, or a list of them, by ticker, or in dates by tickers; each sector's tickers; or
        ``ticker, sector, start, end``.
    benchmarks
        The market index's levels by date; or dates by indices.
    membership
        True or False in dates by tickers; ``ticker, start, end``; or one list of tickers.
    subsets
        ``benchmark, target, lower, upper`` by sector; or each sector's index, or its target.
    index_weights
        Dates by tickers; or a Series by ticker, which is of the last close. A Series named
        ``factor`` or ``shares`` has numbers that multiply the prices.
    risk_free
        The annual rate by date, or one for all dates.
    signal
        Scores in dates by tickers, each dated when it was known; or ``date, ticker, score``.
    volumes
        Shares traded, in dates by tickers.
    calendar
        An ``exchange_calendars`` code; XNYS by default.
    **options
        Those of :func:`read_market`.

    Raises
    ------
    DataError
        If a table is ambiguous or wrong.

    Warns
    -----
    SsdWarning
        For anything dropped or assumed.
    """
    tables = {
        **{"prices": prices, "sectors": sectors, "benchmarks": benchmarks, "volumes": volumes},
        **{"membership": membership, "subsets": subsets, "index_weights": index_weights},
        **{"risk_free": risk_free, "signal": signal},
    }
    settled = load_options(None, {"calendar": calendar, **options})
    notes: list[Diagnostic] = []
    frames = {"prices": as_frame("prices", tables.pop("prices"))}
    labels = {
        each
        for axis in frames["prices"].axes
        for k in range(axis.nlevels)
        for each in axis.unique(k)
    }
    frames |= {k: as_frame(k, given, labels) for k, given in tables.items() if given is not None}
    origins = {
        table: ReadContext(
            table, None, settled.get(table, settled["signal"]), notes, frames.get(table)
        )
        for table in ("prices", *tables)
    }
    reading = _assemble("DataFrames", origins)
    raise_warnings(reading.notes)
    return reading.market


def _assemble(name: str, origins: dict[str, ReadContext]) -> Reading:
    """The market of the tables at ``origins``, each a file, a DataFrame or absent."""
    path, options = origins["prices"].path, origins["prices"].options
    notes = origins["prices"].notes
    calendar = calendar_name(options.calendar or DEFAULT_CALENDAR)
    authors = path is not None and is_authors_prices(path)

    panel = read_price_table(origins["prices"])
    tables = ConstituentTables(origins, panel.prices, authors)
    indices = IndexSet(origins, panel.prices, tables)

    signed = panel.prices.drop(columns=indices.not_stocks) if indices.not_stocks else panel.prices
    sessions = find_sessions(origins["prices"], signed, calendar)
    held = tables.composition(signed.reindex(sessions))
    prices, subsets = held.prices, held.subsets
    report_sparse_stocks(origins["prices"], prices)

    benchmark, by_sector = indices.choose(held)
    if held.index_weights is not None:
        report_hindsight(
            origins["index_weights"], held.index_weights, sessions, bool(indices.built)
        )
    rates, scores, traded = origins["risk_free"], origins["signal"], origins.get("volumes")
    if not rates.given:
        rates.tell("There is no risk_free table, so the rate is 0.")
    risk_free = read_risk_free(rates, sessions) if rates.given else None
    signal = read_signal(scores, prices, calendar) if scores.given else None
    volumes = read_volumes(traded, prices) if traded and traded.given else panel.volumes

    market = Market(
        prices=prices,
        members=held.members,
        sectors=held.sectors,
        benchmark=benchmark,
        sector_indices=pd.DataFrame(by_sector, sessions, subsets.index, dtype=float),
        subsets=subsets.assign(
            benchmark=pd.Series({k: levels.name for k, levels in by_sector.items()}, dtype=object)
        ),
        source=Source(
            name=name,
            has_membership=held.has_membership,
            built_indices=tuple(indices.built),
            price_indices=_are_price_indices(list(indices.used), authors, options),
            findings=findings_of(notes, options.caveat),
            priced_members=held.priced_members,
            symbols=options.symbols,
        ),
        risk_free=risk_free,
        volumes=None if volumes is None else volumes.reindex_like(prices),
        calendar=calendar,
        index_weights=held.index_weights,
        signal=signal,
    )
    return Reading(market, tuple(dict.fromkeys(notes)))


def _are_price_indices(supplied: list[str], authors: bool, options: Options) -> bool | None:
    if supplied and options.index_dividends:
        return options.index_dividends == "false"
    parts = map(split_symbol, supplied)
    if any(_PRICE_INDEX.fullmatch("^" * part.is_index + part.bare) for part in parts):
        return True
    # The authors' equally weighted indices are made of the same returns as their prices.
    return False if not supplied or (authors and "EW" in supplied) else None
