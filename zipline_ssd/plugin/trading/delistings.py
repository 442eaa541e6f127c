"""Holdings whose prices have ended, on a bundle that does not cash them the next day."""

from collections.abc import Callable, Iterable, Iterator

import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Equity

from zipline_ssd.diagnostics import Diagnostic


def cash_delisted(context: TradingAlgorithm, day: pd.Timestamp) -> None:
    """Cash what has no ``auto_close_date``, and would be held for ever, as zipline does others."""
    tracker = context.metrics_tracker
    for asset in list(tracker.positions):
        if asset.auto_close_date is None and asset.end_date < day:
            tracker.process_close_position(asset, context.get_datetime(), context.data_portal)
            context.blotter.cancel_all_orders_for_asset(asset)


def stuck_money(
    context: TradingAlgorithm, ended: Iterable[Equity], ticker: Callable[[Equity], str]
) -> Iterator[Diagnostic]:
    """Findings for holdings that a decision could not spend. Each decision gives the same case."""
    for asset in ended:
        position, name = context.portfolio.positions[asset], ticker(asset)
        value = position.amount * position.last_sale_price
        first, last = f"{asset.end_date:%Y-%m-%d}", f"{asset.auto_close_date:%Y-%m-%d}"
        case = f"{value:,.0f} in {name}, whose prices end on {first}, is not cashed until {last}"
        size = float(value / context.portfolio.portfolio_value)
        yield Diagnostic("money-in-delisted-stocks", case, (name,), first, last, size)
