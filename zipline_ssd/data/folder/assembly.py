"""A data folder to a Market."""

import re
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from zipline_ssd.data.calendars import DEFAULT_CALENDAR, calendar_name
from zipline_ssd.data.folder.benchmarks import indices_among_prices, match_market, match_sectors
from zipline_ssd.data.folder.calendar_fit import find_sessions, report_sparse_stocks
from zipline_ssd.data.folder.cautions import findings_of
from zipline_ssd.data.folder.constituents.composition import Lists
from zipline_ssd.data.folder.constituents.weight_history import report_hindsight
from zipline_ssd.data.folder.discovery import find_tables, is_authors_prices
from zipline_ssd.data.folder.index_set import IndexSet
from zipline_ssd.data.folder.prices import read_price_table
from zipline_ssd.data.folder.rates import read_risk_free
from zipline_ssd.data.market import Market, Source
from zipline_ssd.data.tables.notes import Origin, raise_warnings
from zipline_ssd.data.tables.options import TABLES, Options, load_options
from zipline_ssd.data.tickers import loose_key, split_symbol
from zipline_ssd.diagnostics import Diagnostic

_PRICE_INDEX = re.compile(
    r"\^?(GSPC|SPX|SP500(-\d+)?)|\^(DJI|IXIC|NDX|RU[AIT]|FTSE|UKX|N225|NKY|HSI)"
)


@dataclass(frozen=True)
class Reading:
    """A market, and all that was noticed while its folder was read."""

    market: Market
    notes: tuple[Diagnostic, ...]


def read_market(
    folder: str | Path, *, calendar: str | None = None, **options: str | bool | None
) -> Market:
    """Read a data folder: prices, and any of the other tables.

    Parameters
    ----------
    folder
        Holds ``prices``, and perhaps ``sectors``, ``benchmarks``, ``membership``, ``subsets``,
        ``index_weights`` and ``risk_free``; or the files of Valle and Beasley as they are.
    calendar
        An ``exchange_calendars`` code. By default the one in ``ssd.toml``, or else XNYS.
    **options
        ``date_order``, ``decimal``, ``encoding``, ``sheet``, ``price_column``, ``rate_unit``,
        ``rate_period``, ``rate_column``, ``end_day``, ``dataset``, ``market_index``,
        ``index_dividends`` or ``caveat``, for what the files leave unsaid. They overrule
        ``ssd.toml``.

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


def read_folder(
    folder: str | Path, *, calendar: str | None = None, **options: str | bool | None
) -> Reading:
    """Read a data folder as `read_market` does, but return the warnings as notes."""
    folder = Path(folder).expanduser()
    settled = load_options(folder, {"calendar": calendar, **options})
    notes: list[Diagnostic] = []
    paths = find_tables(folder, Origin("folder", None, settled["prices"], notes))
    origins = {table: Origin(table, paths.get(table), settled[table], notes) for table in TABLES}
    calendar = calendar_name(settled["prices"].calendar or DEFAULT_CALENDAR)
    authors = is_authors_prices(paths["prices"])

    panel = read_price_table(origins["prices"])
    lists = Lists(origins, panel.prices, authors)
    supplied, groups, not_stocks = _supplied_indices(
        origins, panel.prices, lists.subsets, lists.stocks
    )

    signed = panel.prices.drop(columns=not_stocks) if not_stocks else panel.prices
    sessions = find_sessions(origins["prices"], signed, calendar)
    signed = signed.reindex(sessions)
    held = lists.composition(signed)
    prices, subsets = held.recipe.prices, held.subsets
    report_sparse_stocks(origins["prices"], prices)

    indices = IndexSet(origins["benchmarks"], prices, supplied, held.recipe)
    benchmark, by_sector = _choose_indices(indices, subsets, held.sectors, groups)
    if held.index_weights is not None:
        report_hindsight(
            origins["index_weights"], held.index_weights, sessions, bool(indices.built)
        )
    if "risk_free" not in paths:
        origins["risk_free"].tell("There is no risk_free table, so the rate is 0.")
    risk_free = read_risk_free(origins["risk_free"], sessions) if "risk_free" in paths else None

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
            name=folder.resolve().name,
            has_membership=held.has_membership,
            built_indices=tuple(indices.built),
            price_indices=_are_price_indices(list(indices.used), authors, settled["prices"]),
            findings=findings_of(notes, settled["prices"].caveat),
            priced_members=held.priced_members,
            symbols=settled["prices"].symbols,
        ),
        risk_free=risk_free,
        volumes=None if panel.volumes is None else panel.volumes.reindex_like(prices),
        calendar=calendar,
        index_weights=held.index_weights,
    )
    return Reading(market, tuple(dict.fromkeys(notes)))


def _supplied_indices(
    origins: dict[str, Origin], prices: pd.DataFrame, subsets: pd.DataFrame, listed: set[str]
) -> tuple[pd.DataFrame, list[list[str]], list[str]]:
    """The levels; their symbols, the benchmarks' before the prices'; and the prices' indices."""
    origin = origins["benchmarks"]
    levels = read_price_table(origin).prices if origin.path else prices.iloc[:0, :0]
    named = [symbol for symbol in (origin.options.market_index, *subsets["benchmark"]) if symbol]
    not_stocks = indices_among_prices(origins["prices"], prices, levels, named, listed)
    supplied = {loose_key(symbol) for symbol in levels.columns}
    extra = [symbol for symbol in not_stocks if loose_key(symbol) not in supplied]
    joined = levels.join(prices[extra].abs(), how="outer") if extra else levels
    return joined, [list(levels.columns), extra], not_stocks


def _choose_indices(
    indices: IndexSet, subsets: pd.DataFrame, sectors: pd.DataFrame, groups: list[list[str]]
) -> tuple[pd.Series, dict[str, pd.Series]]:
    matched = match_sectors(indices.origin, subsets, groups)
    unmatched = [sector for sector in subsets.index if sector not in matched]
    symbol = match_market(indices.origin, groups, matched, unmatched)
    benchmark = indices.take(symbol) if symbol else indices.build("market")
    by_sector = {
        sector: indices.take(matched[sector]) if sector in matched else indices.build(sector, spans)
        for sector, spans in sectors.groupby("sector")
    }
    indices.report()
    return benchmark, by_sector


def _are_price_indices(supplied: list[str], authors: bool, options: Options) -> bool | None:
    if supplied and options.index_dividends:
        return options.index_dividends == "false"
    parts = map(split_symbol, supplied)
    if any(_PRICE_INDEX.fullmatch("^" * part.is_index + part.bare) for part in parts):
        return True
    # The authors' equally weighted indices are made of the same returns as their prices.
    return False if not supplied or (authors and "EW" in supplied) else None
