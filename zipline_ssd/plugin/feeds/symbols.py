"""Which company a symbol means. Companies are renamed, and their symbols pass to others."""

from collections.abc import Iterable
from typing import TypeAlias

import pandas as pd
from zipline.assets import AssetFinder, Equity
from zipline.assets.asset_writer import split_delimited_symbol
from zipline.assets.assets import OwnershipPeriod

from zipline_ssd.errors import DataError

Stock: TypeAlias = str | Equity


class Symbols:
    """Looks up the symbols of one bundle. An asset stands for itself."""

    def __init__(self, finder: AssetFinder) -> None:
        self._finder = finder
        self._known: dict[str, list[tuple[pd.Timestamp, Equity]]] = {}

    def look_up(self, stocks: Iterable[Stock]) -> None:
        """Find many in one query, and raise for the first that the bundle lacks."""
        new = (each for each in stocks if not isinstance(each, Equity) and each not in self._known)
        found = {symbol: self._periods(symbol) for symbol in new}
        sids = list({period.sid for periods in found.values() for period in periods})
        assets = dict(zip(sids, self._finder.retrieve_all(sids), strict=True))
        for symbol, periods in found.items():
            self._known[symbol] = [(period.start, assets[period.sid]) for period in periods]

    def bearers(self, stock: Stock) -> list[Equity]:
        """Every company that has borne the symbol, earliest first."""
        return [stock] if isinstance(stock, Equity) else [each for _, each in self._since(stock)]

    def bearer(self, stock: Stock, day: pd.Timestamp) -> Equity:
        """The company that bore the symbol on ``day``; if none did, the next to, or the last."""
        if isinstance(stock, Equity):
            return stock
        history = self._since(stock)
        latest = {asset.country_code: asset for since, asset in history if since <= day}
        listed = [asset for asset in latest.values() if asset.end_date >= day]
        if len(listed) > 1:
            raise DataError(
                f"On {day:%Y-%m-%d} the bundle has the ticker {stock} in more than one country. "
                "Give the asset itself, with sid()."
            )
        later = [asset for since, asset in history if since > day]
        return [*listed, *later, history[-1][1]][0]

    def _since(self, symbol: str) -> list[tuple[pd.Timestamp, Equity]]:
        if symbol not in self._known:
            self.look_up([symbol])
        return self._known[symbol]

    def _periods(self, symbol: str) -> list[OwnershipPeriod]:
        key = split_delimited_symbol(str(symbol).upper())
        if key not in self._finder.symbol_ownership_map:
            raise DataError(
                f"The bundle has no ticker {symbol}. Correct the symbol, give the asset itself "
                "with sid(), or ingest its prices."
            )
        return sorted(self._finder.symbol_ownership_map[key])
