"""The orders that take a user's real holdings to a day's decision, and what to say of them."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd

from zipline_ssd.data.holdings import Holdings, read_shares
from zipline_ssd.data.market import DateLike, Market, as_day, check_market
from zipline_ssd.data.tickers import is_index_symbol
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError
from zipline_ssd.strategy.decision import Decision, decide
from zipline_ssd.strategy.limits import OwnConstraints, as_constraints
from zipline_ssd.strategy.order_proof import check_orders
from zipline_ssd.strategy.ranking import order_diagnostics
from zipline_ssd.strategy.risk import ActiveRisk
from zipline_ssd.strategy.schedule import run_sessions, sessions_missed
from zipline_ssd.strategy.settings import Settings, as_settings, typed_tickers
from zipline_ssd.strategy.shares import (
    HALF_CENT,
    OrderRules,
    Purse,
    account_orders,
    cost_rate_of,
    weights_of,
)
from zipline_ssd.strategy.window import Window
from zipline_ssd.text import counted, some_of

# Shares of the account that are worth a word: of cash to move, and of what rounding misplaces.
_NOTICEABLE, _MISPLACED = 0.002, 0.01
# The forecast is good to about a tenth, so less than that over the budget is no news.
_OVER_BUDGET = 1.1

# Sessions from the last close to today beyond which data is stale; a long weekend is within it.
_FRESH_SESSIONS = 2


@dataclass(frozen=True, eq=False, repr=False)
class TradeList:
    """What :func:`trades` gives: `orders`, `positions`, `holdings`, `cash_left` and `warnings`.

    ``positions`` has a row for each ticker that is held or wanted, sales first, whose ``shares`` is
    its order. ``cash_left`` is after the orders, their cost and any withdrawal. The other
    attributes are private.
    """

    positions: pd.DataFrame
    cash_left: float
    cash: float
    window: Window
    settings: Settings
    decision: Decision | None
    _account: "_Account"
    # The share of what is invested that the decision was about.
    _decided: float
    _of_request: tuple[Diagnostic, ...]

    @property
    def orders(self) -> pd.DataFrame:
        """The rows of `positions` that trade."""
        return self.positions[self.positions["shares"] != 0]

    @property
    def holdings(self) -> pd.Series:
        """The shares after the orders, those without a price too: next time's ``holdings``."""
        after = pd.concat([self.positions["shares_after"], self._account.unpriced]).sort_index()
        # Zeros tell a closed account from a file that lost its rows.
        return (after[after > 0] if after.any() else after).rename("shares").rename_axis("ticker")

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """All that bears on these orders, a sentence or two each."""
        held, wanted = self.positions["weight_before"], self.positions["weight_target"]
        doubts = order_diagnostics(self.window, held, wanted)
        return (*(each.sentence for each in self.diagnostics), *map(str, doubts))

    @property
    def value(self) -> float:
        """The account as it stood, before any withdrawal."""
        return float(self._account.values.sum()) + max(self.cash, 0.0)

    @property
    def turnover(self) -> float:
        return self._traded / 2 / self.value

    @property
    def cost(self) -> float:
        return cost_rate_of(self.settings) * self._traded

    @cached_property
    def sectors(self) -> pd.DataFrame:
        """Each sector's weight before and after, and its bounds as shares of the account."""
        window, names = self.window, ["weight_before", "weight_after"]
        weights = window.in_sectors(self.positions.index) @ self.positions[names].to_numpy()
        table = pd.DataFrame(weights, window.market.subsets.index, names)
        if self.decision is None:
            return table
        ends = np.column_stack(self.decision.targets.bounds(self.settings.band))
        ends *= self._decided * (1 - self.settings.cash_buffer)
        return table.join(pd.DataFrame(ends, window.sectors, ["lower", "upper"]))

    @cached_property
    def active_risk(self) -> ActiveRisk | None:
        """Of the shares after the orders, with the cash. A fund counts as its part of the index."""
        if self.decision is None or (targets := self.decision.active_risk) is None:
            return None
        market, index = self.window.market, targets.index.weights
        after = self.positions["weight_after"]
        parts = dict(
            zip(market.subsets["benchmark"], self.window.in_sectors(index.index), strict=True)
        )
        for fund in after.index.difference(market.prices.columns):
            inside = index if fund == market.benchmark.name else index[parts[fund]]
            after = after.drop(fund).add(after[fund] * inside / inside.sum(), fill_value=0.0)
        return replace(targets, weights=after)

    @cached_property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """All but the doubts about prices, which are merged by their cause."""
        of_decision = self.decision.diagnostics if self.decision else ()
        return (*self._of_request, *of_decision, *self._of_cash(), *self._of_rounding())

    def __repr__(self) -> str:
        return (
            f"<TradeList at the close of {self.window.date:%Y-%m-%d}: "
            f"{counted(len(self.orders), 'order')}, {counted(len(self.warnings), 'warning')}>"
        )

    @property
    def _traded(self) -> float:
        return float(self.positions["value"].abs().sum())

    def _of_cash(self) -> Iterator[Diagnostic]:
        settings, decision, value = self.settings, self.decision, self.value
        buffer = settings.cash_buffer * (value + min(self.cash, 0.0))
        refill = min(buffer, self.cash_left) - max(self.cash, 0.0)
        if refill > _NOTICEABLE * value:
            yield Diagnostic(
                "buffer-refilled",
                f"Sales of {refill:,.2f} only refill the cash buffer. --cash is all the cash in "
                "the account: if the buffer is still there, count it in.",
            )
        if decision is None and self.cash >= 0 and not self._traded:
            text = "There is no cash to invest beyond any buffer, and nothing that may be sold."
            yield Diagnostic("nothing-to-trade", text)
        if decision is None or not decision.held_back:
            return
        text = "The turnover limit held these orders back, and another run would spend it again."
        if abs(spare := (self.cash - buffer) / value) > _MISPLACED:
            cause = "Investing the cash" if spare > 0 else "Raising the cash"
            text = f"{cause} counts as turnover, of {abs(spare) / 2:.1%}. {text}"
        yield Diagnostic("turnover-limit-bound", f"{text} Trade once a period.")

    def _of_rounding(self) -> Iterator[Diagnostic]:
        """What whole shares, lots and the minimum trade did to the decision."""
        decision, rules, budget = self.decision, self._account.rules, self.settings.tracking_budget
        if decision is None or decision.solution is None:
            return
        remedies = {}
        if not rules.fractional and rules.lot == 1:
            remedies["whole shares"] = "--fractional"
        if rules.lot > 1:
            remedies[f"lots of {rules.lot}"] = "a smaller --lot"
        if rules.min_trade:
            remedies["the minimum trade"] = "a smaller --min-trade"
        forecast = self.active_risk.forecast if budget and self.active_risk else 0.0
        over = forecast > _OVER_BUDGET * max(budget or 0.0, decision.forecast or 0.0)
        # A budget spreads over many tiny positions, and its forecast says whether they are missed.
        if remedies and (effects := list(self._misplaced(decision, over or budget is None))):
            yield Diagnostic(
                "rounding",
                f"With {' and '.join(remedies)}, {'; '.join(effects)}. To come nearer, use "
                f"{' or '.join(remedies.values())}.",
            )
        if over:
            causes = [
                *remedies,
                *["the cash buffer"] * bool(self.settings.cash_buffer),
                *["holdings outside the decision"] * (self._decided < 1),
            ]
            yield Diagnostic(
                "account-over-budget",
                f"With {' and '.join(causes)}, the account's forecast tracking error is "
                f"{forecast:.2%}, over the budget of {budget:.2%}. That of the targets is "
                f"{decision.forecast:.2%}.",
            )

    def _misplaced(self, decision: Decision, name_missed: bool) -> Iterator[str]:
        """A clause for each way in which the account will be noticeably off its targets."""
        buffer = self.settings.cash_buffer
        after, wanted = self.positions["weight_after"], self.positions["weight_target"]
        if (idle := 1 - buffer - after.sum()) > _MISPLACED:
            yield f"{idle:.1%} of the account stays in cash" + " beyond the buffer" * bool(buffer)
        missed = wanted[(wanted > 0) & (after == 0)].sort_values(ascending=False)
        if name_missed and missed.sum() > _MISPLACED:
            yield (
                f"{counted(len(missed), 'chosen stock')}, {missed.sum():.1%} of the target, got no "
                f"share ({some_of(missed.index, 3)})"
            )
        reached = self.sectors["weight_after"].loc[self.window.sectors]
        scale, mandate = self._decided * (1 - buffer), decision.mandate
        outside = (reached - reached.clip(scale * mandate.lower, scale * mandate.upper)).abs()
        if len(strays := outside[outside > _MISPLACED].sort_values(ascending=False)):
            yield f"the bounds of {some_of(strays.index, 3)} are missed by up to {strays.max():.1%}"
        remains = after[(wanted == 0) & (after > 0)]
        # Crumbs below the minimum trade are there every month, and matter if a setting bars them.
        barred = self.settings.max_holdings or remains.index.isin(self.window.excluded).any()
        if remains.sum() > (_NOTICEABLE if self._account.rules.min_trade and not barred else 0):
            yield f"{remains.sum():.2%} stays unsold in {some_of(remains.index, 3)}"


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
    priced, unsold = account.values.index, account.unsold
    window = Window(market, day, settings.lookback, barred=barred, held=priced, unsold=unsold)
    decision, targets, part = account.decide(window, as_constraints(constraints))
    positions, cash_left = account.trade(decision, targets)
    found = (*_of_date(market, day, date is None), *said, *of_kept, *of_barred, *account.left_out())
    return TradeList(positions, cash_left, cash, window, settings, decision, account, part, found)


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

    def trade(self, decision: Decision | None, targets: pd.Series) -> tuple[pd.DataFrame, float]:
        """A trade list's ``positions`` and ``cash_left``. A failed decision trades nothing."""
        tickers, cash, settings = self.values.index.union(targets.index), self.cash, self.settings
        prices = self.closes.loc[tickers].to_numpy()
        before = self.shares.reindex(tickers, fill_value=0.0).to_numpy()
        weights = targets.reindex(tickers, fill_value=0.0).to_numpy()
        rules = replace(self.rules, kept=tickers.isin([*self.kept, *self.idle_funds]))
        request = (weights, prices, before, cash, settings, rules)
        failure = decision.notes[-1] if decision and decision.solution is None else None
        orders = np.zeros(len(tickers)) if failure else account_orders(*request)
        cash_left = Purse(prices, cash, cost_rate_of(settings)).after(orders)
        if cash_left < -HALF_CENT:
            remedy = failure or self._to_sell_the_rest()
            raise DataError(f"The orders fall {-cash_left:,.2f} short of the withdrawal. {remedy}")
        if not failure:
            check_orders(orders, *request)
        after, cash_left = before + orders, max(cash_left, 0.0)
        # Or 0.3 shares less 0.1 would be saved as 0.19999999999999998.
        after = np.where(np.abs(after - after.round(9)) < 1e-11, after.round(9), after)
        columns = {
            "shares": orders if rules.fractional else orders.astype("int64"),
            "price": prices,
            "value": orders * prices,
            "shares_before": before,
            "shares_after": after,
            "weight_before": weights_of(before * prices, max(cash, 0.0)),
            "weight_target": weights,
            "weight_after": weights_of(after * prices, cash_left),
        }
        positions = pd.DataFrame(columns, tickers.rename("ticker"))
        return positions.sort_values("value", kind="stable"), cash_left

    def left_out(self) -> Iterator[Diagnostic]:
        """The holdings that are no part of the strategy."""
        for fund in self.idle_funds:
            yield Diagnostic(
                "index-fund-held",
                f"{fund} is an index fund, worth {self.values[fund]:,.2f}. It gets no order, and "
                f"the targets are for the rest. --exclude {fund} sells it.",
            )
        if len(unpriced := self.unpriced.index):
            names = (name + " (an index fund)" * is_index_symbol(name) for name in unpriced)
            yield Diagnostic(
                "unpriced-holdings",
                f"These holdings have no price on {self.day:%Y-%m-%d}: {', '.join(names)}. They "
                "get no orders, and are left out of the value and the weights. Once one is sold or "
                "taken over, remove it and add the proceeds to the cash.",
            )

    def _to_sell_the_rest(self) -> str:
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
