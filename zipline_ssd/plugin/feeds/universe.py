"""Membership and sectors that the user supplies, as Pipeline terms or plain collections."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Equity
from zipline.errors import MultipleSymbolsFound, SameSymbolUsedAcrossCountries, SymbolNotFound
from zipline.pipeline import Classifier, Filter, Pipeline
from zipline.pipeline.domain import GENERIC, EquityCalendarDomain

from zipline_ssd.errors import DataError
from zipline_ssd.strategy.schedule import as_day

Stock: TypeAlias = str | Equity
Members: TypeAlias = Filter | Iterable[Stock] | Mapping[Any, Iterable[Stock]]
Sectors: TypeAlias = Classifier | Mapping[Stock, str | Iterable[str]]

_PIPELINE = "zipline_ssd"


def find_asset(context: TradingAlgorithm, stock: Stock) -> Equity:
    """The asset with this symbol: at the run's end, if several have borne it."""
    if isinstance(stock, Equity):
        return stock
    for as_of in (None, context.sim_params.end_session):
        try:
            return context.asset_finder.lookup_symbol(str(stock).upper(), as_of)
        except (MultipleSymbolsFound, SameSymbolUsedAcrossCountries, SymbolNotFound):
            continue
    raise DataError(
        f"The bundle has no ticker {stock}, or more than one. Correct the symbol, give the asset "
        "itself with sid(), or ingest its prices."
    )


class Universe:
    """Who is in the index on each day, and in which sectors."""

    def __init__(
        self, context: TradingAlgorithm, members: Members | None, sectors: Sectors | None
    ) -> None:
        self._context = context
        self._classifier = sectors if isinstance(sectors, Classifier) else None
        self._fixed_sectors = self._read_sectors({} if self._classifier else sectors or {})
        # With no membership given, whatever has a sector is a member.
        self._screen = members if isinstance(members, Filter) else None
        if members is None and self._classifier is not None:
            self._screen = self._classifier.notnull()
        self._lists = [] if self._screen is not None else self._read_lists(members)
        self.changes_over_time = isinstance(members, Filter | Mapping)
        if self._screen is not None or self._classifier is not None:
            columns = {} if self._classifier is None else {"sector": self._classifier}
            pipeline = Pipeline(columns, self._screen, self._domain())
            context.attach_pipeline(pipeline, _PIPELINE, eager=False)

    def members_on(self, day: pd.Timestamp) -> list[Equity]:
        if self._screen is not None:
            return list(self._context.pipeline_output(_PIPELINE).index)
        return next((assets for since, assets in reversed(self._lists) if since <= day), [])

    def sectors_today(self, members: list[Equity]) -> list[tuple[Equity, str]]:
        if self._classifier is None:
            return [(each, name) for each in members for name in self._fixed_sectors.get(each, [])]
        labels = self._context.pipeline_output(_PIPELINE)["sector"].dropna()
        labels = labels[labels.index.isin(members) & (labels != self._classifier.missing_value)]
        return [(asset, str(label)) for asset, label in labels.items()]

    def _read_sectors(self, sectors: Any) -> dict[Equity, list[str]]:
        if not isinstance(sectors, Mapping | pd.Series):
            raise DataError(
                "sectors must be a Pipeline classifier, or a mapping such as {'XOM': 'Energy'}."
            )
        return {
            find_asset(self._context, stock): [
                str(name) for name in (names if pd.api.types.is_list_like(names) else [names])
            ]
            for stock, names in sectors.items()
        }

    def _read_lists(self, members: Any) -> list[tuple[pd.Timestamp, list[Equity]]]:
        if members is None:
            members = self._fixed_sectors.keys()
        dated = members if isinstance(members, Mapping) else {"1900-01-01": members}
        lists = {}
        for since, stocks in dated.items():
            if not pd.api.types.is_list_like(stocks):
                raise DataError(
                    "universe must be a Pipeline filter, a list of symbols, or a mapping from "
                    "dates to the lists that hold from those dates."
                )
            assets = dict.fromkeys(find_asset(self._context, stock) for stock in stocks)
            lists[as_day(since, "universe's key")] = list(assets)
        if not any(lists.values()):
            raise DataError("Rebalancer was given no stocks. Give it a universe, or sectors.")
        return sorted(lists.items())

    def _domain(self) -> Any:
        """Left to zipline, unless its default country would match nothing in the bundle."""
        calendar = self._context.trading_calendar
        default = self._context.default_pipeline_domain(calendar)
        countries = {
            info.country_code for info in self._context.asset_finder.exchange_info.values()
        }
        if len(countries) == 1 and (default is GENERIC or default.country_code not in countries):
            return EquityCalendarDomain(countries.pop(), calendar.name)
        return GENERIC
