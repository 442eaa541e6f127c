"""The stocks, membership and sectors that the user names, as Pipeline terms or plain symbols."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import AssetFinder, Equity
from zipline.assets.asset_writer import split_delimited_symbol
from zipline.assets.assets import OwnershipPeriod
from zipline.pipeline import Classifier, Filter, Pipeline
from zipline.pipeline.domain import GENERIC, EquityCalendarDomain

from zipline_ssd.data.market import as_day
from zipline_ssd.errors import DataError

Stock: TypeAlias = str | Equity
Members: TypeAlias = Filter | Iterable[Stock] | Mapping[Any, Iterable[Stock]]
Sectors: TypeAlias = Classifier | Mapping[Stock, str | Iterable[str]]

_PIPELINE = "zipline_ssd"


class Universe:
    """Who is in the index on each day, and in which sectors."""

    def __init__(
        self, context: TradingAlgorithm, members: Members | None, sectors: Sectors | None
    ) -> None:
        self._context, self._finder = context, context.asset_finder
        self._classifier = sectors if isinstance(sectors, Classifier) else None
        self._fixed_sectors = {} if sectors is None or self._classifier else _read_sectors(sectors)
        _look_up(self._finder, self._fixed_sectors)
        self._keys: dict[Equity, list[Stock]] = {}
        for key in self._fixed_sectors:
            for _, asset in _bearers(self._finder, key):
                self._keys.setdefault(asset, []).append(key)
        # With no membership given, whatever has a sector is a member.
        self._screen = members if isinstance(members, Filter) else None
        if members is None and self._classifier is not None:
            self._screen = self._classifier.notnull()
        self._lists = [] if self._screen is not None else self._read_lists(members)
        self.changes_over_time = isinstance(members, Filter) or _is_dated(members)
        if self._screen is not None or self._classifier is not None:
            columns = {} if self._classifier is None else {"sector": self._classifier}
            pipeline = Pipeline(columns, self._screen, pipeline_domain(context))
            context.attach_pipeline(pipeline, _PIPELINE, eager=False)

    def members_on(self, day: pd.Timestamp) -> list[Equity]:
        if self._screen is not None:
            return list(self._context.pipeline_output(_PIPELINE).index)
        for since, stocks in reversed(self._lists):
            # A dated list names the companies of its date; an undated one, those of each day.
            if since is None or since <= day:
                assets = (bearer(self._finder, stock, since or day) for stock in stocks)
                return list(dict.fromkeys(assets))
        return []

    def sectors_on(self, day: pd.Timestamp, members: list[Equity]) -> list[tuple[Equity, str]]:
        """Each of ``members`` with each of its sectors. ``day`` must be the run's present one."""
        if self._classifier is None:
            return [(each, name) for each in members for name in self._sectors_of(each, day)]
        labels = self._context.pipeline_output(_PIPELINE)["sector"].dropna()
        labels = labels[labels.index.isin(members) & (labels != self._classifier.missing_value)]
        return [(asset, str(label)) for asset, label in labels.items()]

    def _sectors_of(self, asset: Equity, day: pd.Timestamp) -> list[str]:
        """Those given for the asset itself; else for its symbol on ``day``; else for another."""
        keys = self._keys.get(asset, [])
        if len(keys) > 1:
            itself = [key for key in keys if isinstance(key, Equity)]
            keys = itself or sorted(keys, key=lambda key: bearer(self._finder, key, day) != asset)
        return self._fixed_sectors[keys[0]] if keys else []

    def _read_lists(self, members: Any) -> list[tuple[pd.Timestamp | None, list[Stock]]]:
        if members is None:
            members = self._fixed_sectors.keys()
        lists: dict[Any, list[Stock]] = {}
        for since, stocks in members.items() if _is_dated(members) else [(None, members)]:
            if not pd.api.types.is_list_like(stocks):
                raise DataError(
                    "universe must be a Pipeline filter, a list of symbols, or a mapping from "
                    "dates to the lists that hold from those dates."
                )
            day = None if since is None else as_day(since, "universe's key")
            lists[day] = list(stocks)
            _look_up(self._finder, lists[day])
        if not any(lists.values()):
            raise DataError("Rebalancer was given no stocks. Give it a universe, or sectors.")
        return sorted(lists.items())


def bearer(finder: AssetFinder, stock: Stock, day: pd.Timestamp) -> Equity:
    """The company that bore the symbol on ``day``; if none did, the next to, or the last."""
    history = _bearers(finder, stock)
    latest = {asset.country_code: asset for since, asset in history if since <= day}
    listed = [asset for asset in latest.values() if asset.end_date >= day]
    if len(listed) > 1:
        raise DataError(
            f"On {day:%Y-%m-%d} the bundle has the ticker {stock} in more than one country. "
            "Give the asset itself, with sid()."
        )
    later = [asset for since, asset in history if since > day]
    return [*listed, *later, history[-1][1]][0]


def _bearers(finder: AssetFinder, stock: Stock) -> list[tuple[pd.Timestamp, Equity]]:
    """Every company that has borne the symbol, and since when. An asset stands for itself."""
    if isinstance(stock, Equity):
        return [(stock.start_date, stock)]
    return [(each.start, finder.retrieve_asset(each.sid)) for each in _periods(finder, stock)]


def _look_up(finder: AssetFinder, stocks: Iterable[Stock]) -> None:
    """Fill the finder's cache in one query, and raise for the first symbol that it lacks."""
    symbols = (each for each in stocks if not isinstance(each, Equity))
    finder.retrieve_all([period.sid for each in symbols for period in _periods(finder, each)])


def _periods(finder: AssetFinder, symbol: str) -> list[OwnershipPeriod]:
    key = split_delimited_symbol(str(symbol).upper())
    if key not in finder.symbol_ownership_map:
        raise DataError(
            f"The bundle has no ticker {symbol}. Correct the symbol, give the asset itself "
            "with sid(), or ingest its prices."
        )
    return sorted(finder.symbol_ownership_map[key])


def pipeline_domain(context: TradingAlgorithm) -> Any:
    """Left to zipline, unless its default country would match nothing in the bundle."""
    calendar = context.trading_calendar
    default = context.default_pipeline_domain(calendar)
    countries = {info.country_code for info in context.asset_finder.exchange_info.values()}
    if len(countries) == 1 and (default is GENERIC or default.country_code not in countries):
        return EquityCalendarDomain(countries.pop(), calendar.name)
    return GENERIC


def _is_dated(members: Any) -> bool:
    if isinstance(members, pd.Series):
        return any(map(pd.api.types.is_list_like, members))
    return isinstance(members, Mapping)


def _read_sectors(sectors: Any) -> dict[Stock, list[str]]:
    if not isinstance(sectors, Mapping | pd.Series):
        raise DataError(
            "sectors must be a Pipeline classifier, or a mapping such as {'XOM': 'Energy'}."
        )
    read: dict[Stock, list[str]] = {}
    # A Series may repeat a stock, and has NaN for a blank.
    for stock, given in sectors.items():
        names = given if pd.api.types.is_list_like(given) else [given]
        read.setdefault(stock, []).extend(sector_label(name) for name in names if pd.notna(name))
    return read


def sector_label(name: Any) -> str:
    """As text. One blank turns a Series of whole-number codes into floats, which is undone."""
    return str(int(name) if isinstance(name, float) and name.is_integer() else name)
