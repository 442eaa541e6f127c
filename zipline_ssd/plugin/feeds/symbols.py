"""Which company a symbol means. Companies are renamed, and their symbols pass to others."""

from typing import TypeAlias

import pandas as pd
from zipline.assets import AssetFinder, Equity
from zipline.assets.asset_writer import split_delimited_symbol

from zipline_ssd.errors import DataError

Stock: TypeAlias = str | Equity


class Symbols:
    """Looks up the symbols of one bundle. An asset stands for itself."""

    def __init__(self, finder: AssetFinder) -> None:
        self._finder = finder
        self._known: dict[str, list[tuple[pd.Timestamp, Equity]]] = {}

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
            key = split_delimited_symbol(str(symbol).upper())
            periods = sorted(self._finder.symbol_ownership_map.get(key, ()))
            if not periods:
                raise DataError(
                    f"The bundle has no ticker {symbol}. Correct the symbol, give the asset itself "
                    "with sid(), or ingest its prices."
                )
            assets = self._finder.retrieve_all(period.sid for period in periods)
            self._known[symbol] = [(p.start, a) for p, a in zip(periods, assets, strict=True)]
        return self._known[symbol]
