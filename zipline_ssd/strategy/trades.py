"""The orders that take a user's real holdings to a day's decision."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd

from zipline_ssd.data.holdings import Holdings, read_shares
from zipline_ssd.data.market import DateLike, Market, as_day, check_market
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError
from zipline_ssd.strategy.decision import Decision, decide
from zipline_ssd.strategy.order_proof import check_orders
from zipline_ssd.strategy.schedule import run_sessions, sessions_missed
from zipline_ssd.strategy.settings import Settings, as_settings, typed_tickers
from zipline_ssd.strategy.settings_limits import OwnConstraints, as_constraints
from zipline_ssd.strategy.shares import HALF_CENT, OrderRules, Purse, account_orders, cost_rate_of
from zipline_ssd.strategy.trade_list import TradeList
from zipline_ssd.strategy.window import Window
from zipline_ssd.text import counted, some_of

# Sessions from the last close to today beyond which data is stale; a long weekend is within it.
_FRESH_SESSIONS = 2


def trades(
    market: Market,
    settings: Settings | None = None,
    *,
    holdings: Holdings | None = None,
    cash: float = 0.0,
    date: DateLike | None = None,
    fractional: bool = False,
    lot: int = 1,
    min_trade: float = 0.0,
    buy_only: bool = False,
    keep: str | Iterable[str] | None = None,
    constraints: OwnConstraints | None = None,
) -> TradeList:
    """The orders that rebalance an account at one close. Nothing is sent to a broker.

    Parameters
    ----------
    market
        From :func:`read_market` or :func:`make_market`.
    settings
        If not given, the defaults, but that a failed decision raises.
    holdings
        Shares by ticker; or a file of ``ticker, shares``, or a broker's export of positions.
    cash
        All the cash in the account, its buffer included, less any withdrawal.
    date
        By default, the data's last.
    fractional, lot
        Order millionths of a share; or only multiples of ``lot`` shares.
    min_trade
        The least value of an order.
    buy_only, keep
        Sell nothing; and tickers never to trade. The sectors' bounds and the tracking budget give
        way to these by the least.
    constraints
        A function of the CVXPY weights and their tickers, returning convex constraints.

    Raises
    ------
    DataError
        For holdings that cannot be read, options that conflict, or too large a withdrawal.
    """
    check_market(market)
    settings = as_settings(Settings(on_failure="stop") if settings is None else settings)
    rules = _rules(cash, fractional, 1 if lot is None else lot, min_trade or 0.0, buy_only)
    day = _decision_day(market, settings.lookback, date)
    shares, said = read_shares(holdings, market)
    kept, of_kept = market.find_tickers(_typed(keep), "--keep", shares.index)
    barred, of_barred = market.find_tickers(settings.exclude or (), "--exclude", shares.index)
    account = _Account(market, day, shares[shares > 0], float(cash), settings, rules, kept, barred)
    account.check_request()
    window = Window(
        market,
        day,
        settings.lookback,
        exclude=market.prices.columns.intersection(barred).tolist(),
        held=account.values.index,
        unsold=account.unsold,
    )
    decision, targets, part = account.decide(window, as_constraints(constraints))

    tickers = account.values.index.union(targets.index)
    prices = account.closes.loc[tickers].to_numpy()
    held = shares.reindex(tickers, fill_value=0.0).to_numpy()
    weights, orders = targets.reindex(tickers, fill_value=0.0).to_numpy(), np.zeros(len(tickers))
    rules = replace(rules, kept=tickers.isin([*kept, *account.idle_funds]))
    failed = decision is not None and decision.solution is None
    if not failed:
        orders = account_orders(weights, prices, held, cash, settings, rules)
    cash_left = Purse(prices, cash, cost_rate_of(settings)).after(orders)
    if cash_left < -HALF_CENT:
        remedy = decision.notes[-1] if decision and failed else account.to_sell_the_rest()
        raise DataError(f"The orders fall {-cash_left:,.2f} short of the withdrawal. {remedy}")
    if not failed:
        check_orders(orders, weights, prices, held, cash, settings, rules)
    table = pd.DataFrame(
        {"shares": orders, "price": prices, "shares_before": held, "weight_target": weights},
        tickers.rename("ticker"),
    )
    found = (*_of_date(market, day, date is None), *said, *of_kept, *of_barred)
    return TradeList(table, account.unpriced, cash, window, settings, rules, decision, part, found)


@dataclass(frozen=True, eq=False)
class _Account:
    """The ``shares`` and ``cash`` that a request starts from, and what it may do with them."""

    market: Market
    day: pd.Timestamp
    shares: pd.Series
    cash: float
    settings: Settings
    rules: OrderRules
    kept: list[str]
    barred: list[str]

    @cached_property
    def closes(self) -> pd.Series:
        """Of the stocks, and of the index funds."""
        market, day = self.market, self.day
        funds = market.sector_indices.loc[day].rename(market.subsets["benchmark"]).to_dict()
        funds[market.benchmark.name] = market.benchmark.at[day]
        closes = pd.Series(funds | market.prices.loc[day].to_dict(), dtype=float)
        return closes.loc[market.symbols].dropna()

    @cached_property
    def unpriced(self) -> pd.Series:
        return self.shares[~self.shares.index.isin(self.closes.index)]

    @cached_property
    def values(self) -> pd.Series:
        priced = self.shares.drop(self.unpriced.index)
        return priced * self.closes.loc[priced.index]

    @cached_property
    def idle_funds(self) -> pd.Index:
        """The index funds, which are no part of the strategy, and are sold only on request."""
        return self.values.index.difference(self.market.prices.columns).difference(self.barred)

    @cached_property
    def unsold(self) -> pd.Index:
        held = self.values.index
        return held[held.isin([*self.kept, *self.idle_funds]) | self.rules.buy_only]

    @cached_property
    def proceeds(self) -> float:
        """What selling all that may be sold would bring."""
        return (1 - cost_rate_of(self.settings)) * float(self.values.drop(self.unsold).sum())

    def check_request(self) -> None:
        barred, on = pd.Index(self.barred, dtype=object), f"on {self.day:%Y-%m-%d}"
        if len(both := barred.intersection(self.kept)):
            raise DataError(f"--keep and --exclude both name {some_of(both)}. Choose one for each.")
        if self.rules.buy_only and len(both := barred.intersection(self.values.index)):
            raise DataError(
                f"--exclude sells {some_of(both)}, and --buy-only sells nothing. To hold on to "
                "them and buy no more, name them in --keep instead."
            )
        funds = self.idle_funds.difference(self.kept)
        fund = f" --exclude {','.join(funds)} sells the index fund that is held." * bool(len(funds))
        if self.cash + self.proceeds < -HALF_CENT:
            costly = ", which leaves room for the cost" * bool(self.settings.cost_bps)
            most = math.floor(self.proceeds * 100 + 0.4) / 100
            why = f"no holding can be sold {on}."
            if most:
                why = (
                    f"the holdings that can be sold {on} bring {most:,.2f}{costly}. Withdraw less, "
                    f"or sell them all with --cash {-most:.2f}."
                )
            kept = " Those in --keep are not sold." * bool(self.kept)
            raise DataError(f"{-self.cash:,.2f} cannot be withdrawn: {why}{kept}{fund}")
        if self.cash == 0 and self.values.index.difference(funds).empty:
            cause = "no stock is held"
            if len(self.unpriced):
                cause = f"{some_of(self.unpriced.index)} cannot be priced"
            remedy = fund or " Check the tickers, or give some cash."
            raise DataError(f"There is nothing to invest {on}: {cause}, and the cash is 0.{remedy}")

    def decide(
        self, window: Window, constraints: OwnConstraints | None
    ) -> tuple[Decision | None, pd.Series, float]:
        """The decision, if there is money to place; the targets; and the part that it decided.

        The last two are shares of all that is to be invested, which is the account less its buffer.
        """
        values, settings = self.values, self.settings
        invested = (1 - settings.cash_buffer) * (values.sum() + self.cash)
        locked = values.loc[self.unsold]
        if min(invested - locked.sum(), self.cash + self.proceeds) < 2 * HALF_CENT:
            return None, locked / locked.sum(), 0.0
        outside = locked[window.positions(locked.index) < 0]
        count = len(locked) - len(outside)
        if count > (settings.max_holdings or count):
            raise DataError(
                f"{counted(count, 'stock')} may not be sold, and max_holdings is "
                f"{settings.max_holdings}. Raise that to {count}, or allow more sales."
            )
        part = float(1 - outside.sum() / invested)
        inside = part * (values.sum() + self.cash)
        decision = decide(
            window,
            settings,
            values.drop(outside.index) / inside,
            own_constraints=constraints,
            kept=self.kept,
            buy_only=self.rules.buy_only,
            account=(values.sum() + max(self.cash, 0.0)) / inside,
        )
        targets = (part * decision.weights).add(outside / invested, fill_value=0.0)
        return decision, targets, part

    def to_sell_the_rest(self) -> str:
        """The remedy where only parts of shares, odd lots or small positions are left to sell."""
        changes = {
            "add --fractional": not self.rules.fractional and (self.shares % 1).any(),
            "drop --lot": self.rules.lot > 1,
            "drop --min-trade": self.rules.min_trade > 0,
        }
        return f"Withdraw less, or {' and '.join(filter(changes.get, changes))} to sell the rest."


def _rules(cash: float, fractional: bool, lot: int, min_trade: float, buy_only: bool) -> OrderRules:
    def is_number(value: object, least: float) -> bool:
        return isinstance(value, Real) and math.isfinite(value) and float(value) >= least

    if not is_number(cash, -math.inf):
        raise DataError(f"The cash cannot be {cash!r}. Give an amount, negative to withdraw it.")
    if not (is_number(lot, 1) and float(lot).is_integer()):
        raise DataError(f"--lot cannot be {lot!r}. Give a whole number of shares, such as 100.")
    if not is_number(min_trade, 0):
        raise DataError(f"--min-trade cannot be {min_trade!r}. Give an amount, such as 50.")
    if fractional and lot != 1:
        raise DataError("--fractional orders parts of shares, and --lot whole lots. Choose one.")
    if buy_only and cash < 0:
        raise DataError("A withdrawal needs sales, and --buy-only allows none. Choose one.")
    return OrderRules(bool(fractional), int(lot), float(min_trade), bool(buy_only))


def _typed(keep: str | Iterable[str] | None) -> tuple[str, ...]:
    try:
        return typed_tickers(keep) or ()
    except TypeError:
        raise DataError(f"--keep cannot be {keep!r}. Give tickers, such as AAPL,MSFT.") from None


def _decision_day(market: Market, lookback: int, date: DateLike | None) -> pd.Timestamp:
    sessions = market.sessions
    day = sessions[-1] if date is None else as_day(date, "date")
    if sessions[0] < day < sessions[-1] and day not in sessions:
        raise DataError(
            f"{day:%Y-%m-%d} is not a trading day. The one before it is "
            f"{sessions[sessions < day][-1]:%Y-%m-%d}."
        )
    return run_sessions(sessions, lookback, day, day)[0]


def _of_date(market: Market, day: pd.Timestamp, latest: bool) -> Iterator[Diagnostic]:
    today = pd.Timestamp.now().normalize()
    if latest and sessions_missed(market.sessions, today) > _FRESH_SESSIONS:
        yield Diagnostic(
            "stale-data",
            f"The data is stale: it ends on {day:%Y-%m-%d}, {(today - day).days} days ago. Update "
            "it before you trade.",
        )
    if day < market.sessions[-1]:
        yield Diagnostic(
            "past-closes",
            "Later splits and dividends have changed that day's adjusted closes, so the prices "
            "and share counts may not be those that were quoted.",
        )
