"""Warnings about how a run traded, and where its holdings were not what the decisions chose."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.report.run import Run
from zipline_ssd.text import counted, percent, some_of

# Less than a cent is rounding in zipline's ledger.
_OVERDRAWN = -0.01
_MOST_IDLE = 0.01
# A cause of less than this part of the idle cash is not named.
_MINOR_CAUSE = 0.1
# An order that is cut by less than this was only trimmed to the cash.
_TRIMMED = 0.01
# zipline's ORDER_STATUS.CANCELLED and REJECTED.
_WITHDRAWN = (2, 3)

# What a large fund might pay on each purchase and sale.
_USUAL_COST = 0.001

FREE = Diagnostic("no-costs", "Trading was free")
SAME_CLOSE = Diagnostic("same-close-fills", "Orders filled at the close they were decided on")

# Each cause of idle cash, and its remedy.
_IDLE = {
    "rounding": (
        "rounding to whole shares",
        "use more capital, or fewer and larger positions (max_holdings, min_position)",
    ),
    "failures": ("failed decisions", "loosen the limits that made the decisions fail"),
    "delistings": ("delisted stocks that were cashed", "rebalance more often"),
    "unfilled": ("unfilled orders", "trade less capital, or only stocks that trade enough"),
    "own orders": (
        "the algorithm's own orders",
        "reinvest what the algorithm sells, or rebalance more often",
    ),
    "income": ("dividends and other cash paid in", "rebalance more often"),
    "drift": ("the buffer's larger share after prices fell", "rebalance more often"),
    "other": (
        "own orders on decision days, or prices that moved before the fills",
        "compare zipline's transactions with weights.csv",
    ),
}


@dataclass(eq=False)
class Order:
    """One order through a run. Sessions are given by their row.

    Attributes
    ----------
    asset, placed
        zipline's asset, and the session of the order.
    amount
        Signed shares, in the terms of the last split before the order closed.
    conditional
        It has a stop or a limit, and so may never be meant to fill.
    own
        The algorithm placed it, and not the Rebalancer.
    unfilled
        The signed shares that were left, by each session on which the order changed.
    cancelled
        The session on which it was withdrawn or refused, if it was.
    """

    asset: Any
    placed: int
    amount: float
    conditional: bool
    own: bool = True
    unfilled: dict[int, float] = field(default_factory=dict)
    cancelled: int | None = None

    def left_after(self, row: int) -> float:
        """The signed shares that had not been filled by that session's close."""
        return [left for changed, left in self.unfilled.items() if changed <= row][-1]


def holding_caveats(run: Run) -> Iterator[Diagnostic]:
    """Where the portfolio was not the one that was decided on."""
    orders = read_orders(run)
    if run.traded:
        yield from _short_positions(run)
    else:
        yield Diagnostic("no-trades", "Nothing was bought, so the figures are those of idle cash.")
    yield from _idle_cash(run, orders)
    yield from _unfilled_orders(run, orders)
    cash = run.days["ending_cash"]
    overdrawn = (cash / run.value)[cash < _OVERDRAWN]
    if len(overdrawn):
        yield Diagnostic(
            "negative-cash",
            f"Fills cost more than was set aside, so cash was below zero on "
            f"{counted(len(overdrawn), 'session')}, by at most {percent(-overdrawn.min(), 2)} of "
            "the portfolio. No interest was charged. "
            f"{'Raise' if run.cash_buffer else 'Set'} cash_buffer to avoid borrowing.",
            size=-overdrawn.min(),
        )


def fill_caveats(run: Run) -> Iterator[Diagnostic]:
    """Where trading was easier than a fund would find it."""
    if not run.traded:
        return
    if run.same_close:
        yield SAME_CLOSE
    slippage, commission = run.facts["own_slippage"], run.facts["own_commission"]
    if run.commissions.any():
        return
    if slippage not in (None, "NoSlippage"):
        yield Diagnostic("no-commission", f"The only cost of trading is what {slippage} added.")
        return
    cost = 2 * _USUAL_COST * run.turnover * run.year / len(run.returns)
    text = f"{FREE.text}; {1e4 * _USUAL_COST:g} bp a trade would take {percent(cost)} a year"
    remedy = f"{commission} charged nothing." if commission else None
    yield replace(FREE, text=text, size=cost, own_remedy=remedy)


def _short_positions(run: Run) -> Iterator[Diagnostic]:
    values = run.positions.values
    ever_short = values.loc[:, (values < 0).any()]
    short = -ever_short.clip(upper=0).div(run.value.abs(), axis=0)
    days = short.index[short.any(axis=1)]
    if len(days):
        tickers = short.max().sort_values(ascending=False).index
        yield Diagnostic(
            "short-positions",
            f"The portfolio was short on {counted(len(days), 'session')} from {days[0]:%Y-%m-%d}, "
            f"by up to {percent(short.sum(axis=1).max(), 2)} of its value: {some_of(tickers, 3)}",
        )


def _idle_cash(run: Run, orders: dict[str, Order]) -> Iterator[Diagnostic]:
    share = _cash_share(run).mean()
    if share - run.cash_buffer <= _MOST_IDLE:
        return
    causes = idle_cash_by_cause(run, orders).sort_values(ascending=False)
    parts = causes / causes.sum()
    named = parts[parts >= _MINOR_CAUSE]
    sources = " and ".join(
        f"{_IDLE[cause][0]} ({percent(part, 0)})" for cause, part in named.items()
    )
    remedies = "; ".join(dict.fromkeys(_IDLE[cause][1] for cause in named.index))
    buffer = f", against a cash_buffer of {100 * run.cash_buffer:g}%" if run.cash_buffer else ""
    yield Diagnostic(
        "idle-cash",
        f"On average {percent(share)} of the portfolio was in cash{buffer}, from {sources}",
        size=share - run.cash_buffer,
        own_remedy=f"To invest it, {remedies}.",
    )


def _unfilled_orders(run: Run, orders: dict[str, Order]) -> Iterator[Diagnostic]:
    last = len(run.sessions) - 1
    # Left out: those that waited for a price, and those that had no session in which to fill.
    due = [
        order
        for order in orders.values()
        if not order.conditional and order.placed < last and order.cancelled != order.placed
    ]

    def missing(order: Order, row: int) -> float:
        return order.left_after(row) / order.amount if order.amount else 0.0

    slow = [order for order in due if missing(order, order.placed + 1) > _TRIMMED]
    unfilled = [order for order in slow if missing(order, last) > _TRIMMED]
    late = [order for order in slow if missing(order, last) <= _TRIMMED]
    model = run.facts["own_slippage"]
    cut = f"to the volume that {model} allows" if model else "when cash runs short"
    reason = f"Orders wait while a stock has no close, and are cut {cut}."
    if unfilled:
        cases = [
            f"{run.positions.tickers.get(order.asset.sid, order.asset.symbol)} of "
            f"{run.sessions[order.placed]:%Y-%m-%d} ({percent(missing(order, last), 0)} left)"
            for order in sorted(unfilled, key=lambda order: -missing(order, last))
        ]
        share = f"{len(unfilled):,} of {counted(len(due), 'order')}"
        text = f"{share} never filled in full: {some_of(cases, 3)}"
        size = sum(missing(order, last) for order in unfilled) / len(due)
        yield Diagnostic("unfilled-orders", text, size=size, own_remedy=reason)
    if late:
        delay = max(max(order.unfilled) - order.placed - 1 for order in late)
        share = f"{len(late):,} of {counted(len(due), 'order')}"
        text = f"{share} filled late, by up to {counted(delay, 'session')}"
        yield Diagnostic("late-fills", text, size=len(late) / len(due), own_remedy=reason)


def _cash_share(run: Run) -> pd.Series:
    """Cash over the portfolio's value. The first close is left out: no order can have filled."""
    return (run.days["ending_cash"] / run.value.where(run.value > 0)).fillna(0.0).iloc[1:]


def idle_cash_by_cause(run: Run, orders: dict[str, Order]) -> pd.Series:
    """The mean share of the portfolio in cash beyond the buffer, split by the causes of ``_IDLE``.

    Each decision that finds a portfolio invests all the cash there is. So what is idle before the
    next one has either come in since, or is what that decision left.
    """
    value = run.value.to_numpy(dtype=float)
    share = _cash_share(run).reindex(run.sessions, fill_value=0.0).to_numpy()
    idle = np.maximum(share - run.cash_buffer, 0.0) * value
    inflows = _inflows(run, orders)
    purchases = defaultdict(list)
    for order in orders.values():
        if not order.own and order.amount > 0:
            purchases[order.placed].append(order)

    money = {cause: np.zeros(len(value)) for cause in _IDLE}
    last = len(value) - 1
    solved = _solved_rows(run)
    for decided, until in pairwise([*solved, last]):
        rows = slice(decided + 1, until + 1)
        wanted = _wanted(run, decided)
        for cause, inflow in inflows.items():
            money[cause][rows] = inflow[rows].cumsum()
        money["drift"][rows] = run.cash_buffer * (value[decided] - value[rows])
        money["unfilled"][rows] = [
            _unfilled(run, row, purchases[decided], wanted) for row in range(decided + 1, until + 1)
        ]
        left = idle[rows] - sum(money[cause][rows] for cause in _IDLE)
        most = _most_left_by_rounding(_prices(run, min(decided + 1, last)), wanted)
        money["rounding"][rows] = np.minimum(left, most)
        money["other"][rows] = left - most

    causes = pd.DataFrame(money, run.sessions).clip(lower=0)
    # Causes that took cash away have been dropped, so the others share what there really was.
    causes = causes.mul(idle / causes.sum(axis=1), axis=0).fillna(0.0)
    failed = _follows_a_failure(run)
    causes.loc[failed, causes.columns != "rounding"] = 0.0
    causes.loc[failed, "failures"] = (idle - causes["rounding"])[failed]
    return causes.div(value, axis=0).iloc[1:].mean()


def _inflows(run: Run, orders: dict[str, Order]) -> dict[str, np.ndarray]:
    """The money that came in on each session, apart from the Rebalancer's own trades."""
    delistings, own = np.zeros((2, len(run.sessions)))
    for row, transactions in enumerate(run.days["transactions"]):
        for transaction in transactions:
            order = orders.get(transaction["order_id"])
            if order is None or order.own:
                (own if order else delistings)[row] -= transaction["amount"] * transaction["price"]
    return {"delistings": delistings, "own orders": own, "income": run.income.to_numpy()}


def _wanted(run: Run, row: int) -> dict[int, float]:
    """By sid, the money that a session's decision meant to hold."""
    record = run.decisions[run.sessions[row]]
    invested = (1 - run.cash_buffer) * run.value.iloc[row]
    return {record["sids"][ticker]: invested * part for ticker, part in record["weights"].items()}


def _prices(run: Run, row: int) -> dict[int, float]:
    """By sid. The results have prices only of what was held."""
    return {each["sid"].sid: each["last_sale_price"] for each in run.days["positions"].iloc[row]}


def _unfilled(run: Run, row: int, purchases: list[Order], wanted: dict[int, float]) -> float:
    """The money set aside for what was still to be bought at a session's close."""
    left = {each.asset.sid: shares for each in purchases if (shares := each.left_after(row))}
    prices = _prices(run, row) if left else {}
    return sum(
        shares * prices[sid] if sid in prices else wanted.get(sid, 0.0)
        for sid, shares in left.items()
    )


def _most_left_by_rounding(prices: dict[int, float], wanted: dict[int, float]) -> float:
    """A share of each stock, or all that was meant for it if not one share was bought."""
    return sum(min(money, prices.get(sid, money)) for sid, money in wanted.items())


def _follows_a_failure(run: Run) -> np.ndarray:
    """For each session, whether the last decision before it failed."""
    failed = {day: float(record["status"] == "failed") for day, record in run.decisions.items()}
    return pd.Series(failed).reindex(run.sessions).ffill().shift().eq(1).to_numpy()


def read_orders(run: Run) -> dict[str, Order]:
    """Every order, by its id, in the order of placing."""
    orders: dict[str, Order] = {}
    for row, changes in enumerate(run.days["orders"]):
        for change in changes:
            if change["id"] not in orders:
                conditional = change["stop"] is not None or change["limit"] is not None
                orders[change["id"]] = Order(change["sid"], row, change["amount"], conditional)
            order = orders[change["id"]]
            order.amount = change["amount"]
            order.unfilled[row] = change["amount"] - change["filled"]
            if change["status"] in _WITHDRAWN:
                order.cancelled = row
    # The results do not say who placed an order. The Rebalancer places one plain order a stock, on
    # the day of a decision, after the algorithm's handle_data.
    deciding = set(_solved_rows(run))
    plain = (each for each in orders.values() if each.placed in deciding and not each.conditional)
    for order in {(each.placed, each.asset.sid): each for each in plain}.values():
        order.own = False
    return orders


def _solved_rows(run: Run) -> list[int]:
    """The rows of the sessions whose decision found a portfolio."""
    days = [day for day, record in run.decisions.items() if record["status"] != "failed"]
    return run.sessions.get_indexer(days).tolist()
