"""The account as a decision sees it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Equity


@dataclass
class Account:
    """What can be traded at one close, once the orders that are sure to fill have done so.

    Attributes
    ----------
    shares, closes
        Of the stocks that traded that day.
    halted, ended
        Holdings with no close, which stand outside the decision: those that will trade again, and
        those that never will, and that zipline has yet to cash.
    pending_cash
        The part of ``cash`` that the user's own orders have yet to bring in, or to spend.
    """

    cash: float
    shares: dict[Equity, float] = field(default_factory=dict)
    closes: dict[Equity, float] = field(default_factory=dict)
    halted: list[Equity] = field(default_factory=list)
    ended: list[Equity] = field(default_factory=list)
    pending_cash: float = 0.0

    @property
    def values(self) -> np.ndarray:
        return np.array([amount * self.closes[asset] for asset, amount in self.shares.items()])


def close_of(context: TradingAlgorithm, asset: Equity) -> float:
    """Today's close, or NaN: ``data.current`` without the cost of its checks."""
    return context.data_portal.get_scalar_asset_spot_value(
        asset, "close", context.datetime, "daily"
    )


def read_account(
    context: TradingAlgorithm, day: pd.Timestamp, pending: Mapping[Equity, int]
) -> Account:
    """``pending`` is the shares that the user's open orders add to each position."""
    account, positions = Account(context.portfolio.cash), context.portfolio.positions
    for asset in dict.fromkeys([*positions, *pending]):
        position = positions.get(asset)
        if not np.isnan(close := close_of(context, asset)) and not _is_cashed(asset, day):
            coming = pending.get(asset, 0)
            account.shares[asset] = float(coming + (position.amount if position else 0))
            account.closes[asset] = close
            account.pending_cash -= coming * close
        elif position and _is_cashed(asset, day):
            account.cash += position.amount * position.last_sale_price
        elif position:
            (account.ended if asset.end_date < day else account.halted).append(asset)
    account.cash += account.pending_cash
    return account


def _is_cashed(asset: Equity, day: pd.Timestamp) -> bool:
    """Whether zipline cashes it tonight, before any of today's orders fill."""
    return asset.auto_close_date is not None and asset.auto_close_date <= day
