"""A Market as zipline's assets and daily bars, within the limits of zipline's storage."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from zipline.assets import ASSET_DB_VERSION, AssetDBWriter
from zipline.data.adjustments import SQLiteAdjustmentWriter
from zipline.data.bcolz_daily_bars import BcolzDailyBarReader, BcolzDailyBarWriter
from zipline.data.bcolz_minute_bars import BcolzMinuteBarWriter
from zipline.pipeline.domain import BUILT_IN_DOMAINS
from zipline.utils.calendar_utils import get_calendar

from zipline_ssd.data.checks import index_levels
from zipline_ssd.data.market import Market
from zipline_ssd.errors import DataError
from zipline_ssd.plugin.seam import unknown_zipline
from zipline_ssd.text import some_of

STOCK_EXCHANGE = "SSD"
INDEX_EXCHANGE = "SSD-INDEX"

# zipline stores prices as unsigned 32-bit thousandths, and volumes as unsigned 32-bit integers.
_LARGEST_STORED = 2**32 - 2
_HIGHEST_PRICE = _LARGEST_STORED / 1000
_LOWEST_PRICE = 0.001
# Below this typical price, rounding to thousandths would move a holding's value by over 0.05%.
_LOWEST_TYPICAL_PRICE = 1.0
# zipline fills nothing on a bar without volume, so an unknown volume must be a large one.
_UNKNOWN_VOLUME = 1e9

# Where zipline's copy differs from the market: the tickers, by the notice that is to name them.
_Changes = defaultdict[str, list[str]]
_RESCALED = (
    "Rescaled to suit zipline's storage: {}. Their prices and share counts in zipline are not the "
    "real ones."
)
_CAPPED = f"Volumes above {_LARGEST_STORED:,} were stored as that: {{}}."


@dataclass
class _Bars:
    """One asset's bars in their stored form, indexed by column as zipline's writer expects."""

    days: list[int]  # zipline writes the first as JSON, which has no NumPy integers.
    closes: np.ndarray
    volumes: np.ndarray

    def __len__(self) -> int:
        return len(self.days)

    def __getitem__(self, column: str) -> list[int] | np.ndarray:
        if column == "day":
            return self.days
        return self.volumes if column == "volume" else self.closes


class _BarWriter(BcolzDailyBarWriter):
    def to_ctable(self, raw_data: _Bars, invalid_data_behavior: str) -> _Bars:
        # Making a compressed table for each ticker would take most of the time of an ingest.
        return raw_data


def benchmark_sid(market: Market) -> int:
    """A stock's sid is its place among the market's tickers; the indices follow."""
    return market.prices.shape[1]


def write_bars(market: Market, folder: Path, show_progress: bool) -> list[str]:
    """Write zipline's own files of an ingestion. Returns what the user should be told."""
    calendar = get_calendar(market.calendar)
    inside = market.sessions.slice_indexer(calendar.first_session, calendar.last_session)
    sessions = market.sessions[inside]
    _check_sessions(market, sessions, calendar)
    levels = index_levels(market)
    # zipline's benchmark needs a return on a run's first day, which may be an index's first.
    levels = levels.where(levels.ffill().notna(), levels.bfill(limit=1))
    closes = pd.concat([market.prices, levels], axis=1).iloc[inside]
    volumes = None if market.volumes is None else market.volumes.iloc[inside].to_numpy()
    assets = _assets(closes, benchmark_sid(market), calendar)
    changes: _Changes = defaultdict(list)
    span = (calendar, sessions[0], sessions[-1])

    daily, minute = folder / "daily_equities.bcolz", folder / "minute_equities.bcolz"
    daily.mkdir()
    minute.mkdir()
    bars = _bars(closes, volumes, assets, changes)
    try:
        _BarWriter(str(daily), *span).write(bars, set(assets.index), show_progress)
    except (AttributeError, LookupError, TypeError) as error:
        raise unknown_zipline(f"does not take our bars ({error!r})") from error
    reader = BcolzDailyBarReader(str(daily))
    sid, first = next(_bars(closes, volumes, assets, defaultdict(list)))
    stored = [reader.get_value(sid, assets.at[sid, "start_date"], f) for f in ("close", "volume")]
    if not np.allclose(stored, [first.closes[0] / 1000, first.volumes[0]]):
        raise unknown_zipline("stores bars in other units")
    BcolzMinuteBarWriter(str(minute), *span, minutes_per_day=390)
    asset_writer = AssetDBWriter(str(folder / f"assets-{ASSET_DB_VERSION}.sqlite"))
    with warnings.catch_warnings():
        # zipline's own use of pandas, about which our users can do nothing.
        warnings.filterwarnings("ignore", "DataFrameGroupBy.apply operated on the grouping")
        asset_writer.write(equities=assets, exchanges=_exchanges(calendar.name))
    asset_writer.engine.dispose()  # Windows cannot rename a folder that has an open file.
    with SQLiteAdjustmentWriter(str(folder / "adjustments.sqlite"), reader) as adjustments:
        adjustments.write()
    notices = [notice.format(some_of(tickers)) for notice, tickers in sorted(changes.items())]
    if len(sessions) < len(market.sessions):
        shortened = (
            f"zipline's calendar lets it run from {sessions[0]:%Y-%m-%d} to "
            f"{sessions[-1]:%Y-%m-%d} only. The other days are kept for lookback windows."
        )
        return [shortened, *notices]
    return notices


def _check_sessions(market: Market, sessions: pd.DatetimeIndex, calendar: Any) -> None:
    if len(sessions) < 2:
        raise DataError(
            f"zipline's {calendar.name} calendar runs from {calendar.first_session:%Y-%m-%d} to "
            f"{calendar.last_session:%Y-%m-%d}, and the data has fewer than two days in that time. "
            "Supply later prices, or use zipline-ssd sweep, which does not need zipline."
        )
    # zipline only counts rows, so a disagreement would put prices on the wrong days.
    odd = sessions.symmetric_difference(calendar.sessions_in_range(sessions[0], sessions[-1]))
    if len(odd):
        raise DataError(
            f"The data and zipline's {calendar.name} calendar disagree on whether "
            f"{some_of(odd.strftime('%Y-%m-%d'))} are trading days. Read {market.source.name} "
            "again with the calendar on which it trades."
        )


def _assets(closes: pd.DataFrame, first_index: int, calendar: Any) -> pd.DataFrame:
    priced = closes.notna().to_numpy()
    first, last = priced.argmax(axis=0), len(priced) - 1 - priced[::-1].argmax(axis=0)
    is_index = np.arange(closes.shape[1]) >= first_index
    # An index spans the data, so that zipline accepts it as a benchmark despite a gap at an end.
    first[is_index], last[is_index] = 0, len(priced) - 1
    after = calendar.sessions.get_loc(closes.index[0]) + last + 1
    assets = pd.DataFrame(
        {
            "symbol": closes.columns,
            "asset_name": closes.columns,
            "start_date": closes.index[first],
            "end_date": closes.index[last],
            "auto_close_date": calendar.sessions[after.clip(max=len(calendar.sessions) - 1)],
            "exchange": np.where(is_index, INDEX_EXCHANGE, STOCK_EXCHANGE),
        }
    )[priced.any(axis=0)]
    clashing = assets["symbol"][assets["symbol"].str.upper().duplicated(keep=False)]
    if len(clashing):
        raise DataError(
            f"zipline writes symbols in capitals, and cannot tell {some_of(clashing)} apart. "
            "Rename one of them."
        )
    return assets


def _exchanges(calendar_name: str) -> pd.DataFrame:
    countries = {domain.calendar_name: domain.country_code for domain in BUILT_IN_DOMAINS}
    names = [STOCK_EXCHANGE, INDEX_EXCHANGE]
    country = countries.get(calendar_name, "??")
    return pd.DataFrame({"exchange": names, "canonical_name": names, "country_code": country})


def _bars(
    closes: pd.DataFrame, volumes: np.ndarray | None, assets: pd.DataFrame, changes: _Changes
) -> Iterator[tuple[int, _Bars]]:
    days = closes.index.to_numpy().astype("datetime64[s]").astype(int).tolist()
    values = closes.to_numpy()
    firsts = closes.index.get_indexer(assets["start_date"])
    lasts = closes.index.get_indexer(assets["end_date"])
    for sid, first, last in zip(assets.index.tolist(), firsts, lasts, strict=True):
        ticker, life = closes.columns[sid], slice(first, last + 1)
        prices = values[life, sid]
        priced = ~np.isnan(prices)
        factor = _price_factor(ticker, prices[priced])
        traded = np.full(len(prices), _UNKNOWN_VOLUME)
        if volumes is not None and sid < volumes.shape[1]:
            traded = np.nan_to_num(np.ceil(volumes[life, sid] / factor), nan=_UNKNOWN_VOLUME)
        if factor != 1:
            changes[_RESCALED].append(f"{ticker} (x{factor:g})")
        if traded.max() > _LARGEST_STORED:
            changes[_CAPPED].append(ticker)
        # zipline reads a zero as no trade.
        thousandths = np.where(priced, np.rint(prices * factor * 1000), 0).astype("u4")
        traded = np.where(priced, traded.clip(0, _LARGEST_STORED), 0).astype("u4")
        yield sid, _Bars(days[life], thousandths, traded)


def _price_factor(ticker: str, prices: np.ndarray) -> float:
    """The power of ten, as near 1 as may be, that brings ``prices`` into zipline's range."""
    needed = np.ceil(np.log10(_LOWEST_PRICE / prices.min()))
    allowed = np.floor(np.log10(_HIGHEST_PRICE / prices.max()))
    if needed > allowed:
        raise DataError(
            f"The prices of {ticker} run from {prices.min():g} to {prices.max():g}, a wider range "
            "than zipline can store. Correct them, or cut that ticker's history short."
        )
    wanted = np.ceil(np.log10(_LOWEST_TYPICAL_PRICE / np.median(prices)))
    return float(10 ** min(max(needed, wanted, 0), allowed))
