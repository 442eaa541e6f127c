"""A data folder to a Market."""

import re
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from zipline_ssd.data.calendars import DEFAULT_CALENDAR, calendar_name
from zipline_ssd.data.folder.benchmarks import indices_among_prices, match_market, match_sectors
from zipline_ssd.data.folder.calendar_fit import find_sessions
from zipline_ssd.data.folder.cautions import findings_of, warn_as
from zipline_ssd.data.folder.discovery import find_tables, is_authors_prices
from zipline_ssd.data.folder.index_set import IndexSet
from zipline_ssd.data.folder.index_weights import read_factors
from zipline_ssd.data.folder.prices import read_price_table
from zipline_ssd.data.folder.rates import read_risk_free
from zipline_ssd.data.folder.spans import no_sectors, read_membership, read_sectors, span_mask
from zipline_ssd.data.folder.subsets_table import blank_subsets, read_subsets
from zipline_ssd.data.market import Market, Source
from zipline_ssd.data.tables.notes import Note, Origin, raise_warnings
from zipline_ssd.data.tables.options import TABLES, Options, load_options
from zipline_ssd.data.tables.tickers import loose_key
from zipline_ssd.text import some_of

_PRICE_INDEX = re.compile(r"\^?(GSPC|SPX|SP500(-\d+)?)|\^(DJI|IXIC|NDX|RU[AIT]|FTSE|N225|HSI)")


@dataclass(frozen=True)
class Reading:
    """A market, and all that was noticed while its folder was read."""

    market: Market
    notes: tuple[Note, ...]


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
    notes: list[Note] = []
    paths = find_tables(folder, Origin("folder", None, settled["prices"], notes))
    origins = {table: Origin(table, paths.get(table), settled[table], notes) for table in TABLES}
    calendar = calendar_name(settled["prices"].calendar or DEFAULT_CALENDAR)
    authors = is_authors_prices(paths["prices"])

    panel = read_price_table(origins["prices"])
    tickers = panel.prices.columns
    sectors, subsets = _read_sectors_and_subsets(origins, tickers)
    stays = read_membership(origins["membership"], tickers) if "membership" in paths else None
    listed = {*sectors["ticker"], *(() if stays is None else stays["ticker"])}
    supplied, groups, not_stocks = _supplied_indices(origins, panel.prices, subsets, listed)

    signed = panel.prices.drop(columns=not_stocks) if not_stocks else panel.prices
    sessions = find_sessions(origins["prices"], signed, calendar)
    signed = signed.reindex(sessions)
    prices = signed.abs()
    members, has_membership = _members(origins, signed, stays, authors)
    sectors = sectors[~sectors["ticker"].isin(not_stocks)].reset_index(drop=True)
    subsets = _subsets_with_stocks(origins["sectors"], subsets, sectors, members & prices.notna())

    factors = read_factors(origins["index_weights"], tickers) if "index_weights" in paths else None
    indices = IndexSet(origins["benchmarks"], prices, members, supplied, factors)
    benchmark, by_sector = _choose_indices(indices, subsets, sectors, groups)
    if factors is not None and not indices.built:
        origins["index_weights"].tell("Not used, since every index was supplied.")
    if "risk_free" not in paths:
        origins["risk_free"].tell("There is no risk_free table, so the rate is 0.")
    risk_free = read_risk_free(origins["risk_free"], sessions) if "risk_free" in paths else None

    market = Market(
        prices=prices,
        members=members,
        sectors=sectors,
        benchmark=benchmark,
        sector_indices=pd.DataFrame(by_sector, sessions, subsets.index, dtype=float),
        subsets=subsets.assign(
            benchmark=pd.Series({k: levels.name for k, levels in by_sector.items()}, dtype=object)
        ),
        source=Source(
            name=folder.resolve().name,
            has_membership=has_membership,
            built_indices=tuple(indices.built),
            price_indices=_are_price_indices(list(indices.used), authors, settled["prices"]),
            findings=findings_of(notes, settled["prices"].caveat),
        ),
        risk_free=risk_free,
        volumes=None if panel.volumes is None else panel.volumes.reindex_like(prices),
        calendar=calendar,
    )
    return Reading(market, tuple(dict.fromkeys(notes)))


def _read_sectors_and_subsets(
    origins: dict[str, Origin], tickers: pd.Index
) -> tuple[pd.DataFrame, pd.DataFrame]:
    if origins["sectors"].path is None:
        if origins["subsets"].path:
            raise origins["subsets"].error(
                "nothing says which stocks are in these subsets. Add sectors.csv, with the columns "
                "ticker and sector."
            )
        origins["sectors"].tell("There is no sectors table, so only standard SSD can run.")
        return no_sectors(), blank_subsets([])
    sectors, names = read_sectors(origins["sectors"], tickers)
    if origins["subsets"].path is None:
        return sectors, blank_subsets(names)
    return sectors, read_subsets(origins["subsets"], names)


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


def _members(
    origins: dict[str, Origin], signed: pd.DataFrame, stays: pd.DataFrame | None, authors: bool
) -> tuple[pd.DataFrame, bool]:
    """Who is a member on each session, and whether that is known as of each day."""
    origin = origins["membership"]
    has_signs = bool((signed.to_numpy() < 0).any())
    bias = "Results will have survivorship bias if the stocks were chosen with hindsight."
    if stays is None:
        if not (authors or has_signs):
            warn_as(
                origin, f"There is no membership table, so every priced stock is a member. {bias}"
            )
        return signed > 0, authors or has_signs
    if has_signs:
        raise origin.error(
            "the prices have negative values, which mark non-members too. Remove the minus signs, "
            "or this table."
        )
    members = span_mask(stays, signed.index, signed.columns)
    if not (members & signed.notna()).any(axis=None):
        first, last = signed.index[[0, -1]].date
        raise origin.error(f"no member has a price from {first} to {last}. Check the dates.")
    if len(absent := signed.columns.difference(stays["ticker"])):
        origin.warn(f"Priced stocks that it does not list are never members: {some_of(absent)}.")
    dated = bool(stays[["start", "end"]].notna().any(axis=None))
    if not dated:
        warn_as(origin, f"It has no dates, so its stocks are members throughout. {bias}")
    return members, dated


def _subsets_with_stocks(
    origin: Origin, subsets: pd.DataFrame, sectors: pd.DataFrame, eligible: pd.DataFrame
) -> pd.DataFrame:
    """The subsets that have stocks, after noting those that have none and the stocks in none."""
    if origin.path is None:
        return subsets
    homeless = (eligible & ~span_mask(sectors, eligible.index, eligible.columns)).to_numpy()
    if homeless.any():
        firsts = (
            f"{ticker} (first on {eligible.index[days.argmax()].date()})"
            for ticker, days in zip(eligible.columns, homeless.T, strict=True)
            if days.any()
        )
        origin.warn(f"Members without a sector, which subset SSD needs: {some_of(firsts)}.")
    filled = subsets.index.isin(sectors["sector"])
    if not filled.all():
        origin.warn(
            f"Sectors without a priced stock were left out: {some_of(subsets.index[~filled])}."
        )
    return subsets[filled]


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
    if any(_PRICE_INDEX.fullmatch(symbol) for symbol in supplied):
        return True
    # The authors' equally weighted indices are made of the same returns as their prices.
    return False if not supplied or (authors and "EW" in supplied) else None
