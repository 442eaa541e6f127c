"""How much of a portfolio lay idle in cash, and where that cash came from."""

from collections import defaultdict
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from zipline_ssd.report.measures.orders import Order, solved_rows
from zipline_ssd.report.measures.positions import Holdings, income
from zipline_ssd.report.measures.run import Run

CAUSES = (
    "rounding",
    "failures",
    "delistings",
    "unfilled",
    "own orders",
    "income",
    "drift",
    "other",
)


def cash_share(run: Run) -> pd.Series:
    """Cash over the portfolio's value. The first close is left out: no order can have filled."""
    value = run.days["portfolio_value"]
    return (run.days["ending_cash"] / value.where(value > 0)).fillna(0.0).iloc[1:]


def idle_cash_by_cause(run: Run, holdings: Holdings, orders: dict[str, Order]) -> pd.Series:
    """The mean share of the portfolio in cash beyond the buffer, split by ``CAUSES``.

    Each decision that finds a portfolio invests all the cash there is. So what is idle before the
    next one has either come in since, or is what that decision left.
    """
    value = run.days["portfolio_value"].to_numpy(dtype=float)
    share = cash_share(run).reindex(run.sessions, fill_value=0.0).to_numpy()
    idle = np.maximum(share - run.cash_buffer, 0.0) * value
    inflows = _inflows(run, holdings, orders)
    purchases = defaultdict(list)
    for order in orders.values():
        if not order.own and order.amount > 0:
            purchases[order.placed].append(order)

    money = {cause: np.zeros(len(value)) for cause in CAUSES}
    last = len(value) - 1
    solved = solved_rows(run)
    for decided, until in pairwise([*solved, last]):
        rows = slice(decided + 1, until + 1)
        wanted = _wanted(run, decided)
        for cause, inflow in inflows.items():
            money[cause][rows] = inflow[rows].cumsum()
        money["drift"][rows] = run.cash_buffer * (value[decided] - value[rows])
        money["unfilled"][rows] = [
            _unfilled(run, row, purchases[decided], wanted) for row in range(decided + 1, until + 1)
        ]
        left = idle[rows] - sum(money[cause][rows] for cause in CAUSES)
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


def _inflows(run: Run, holdings: Holdings, orders: dict[str, Order]) -> dict[str, np.ndarray]:
    """The money that came in on each session, apart from the Rebalancer's own trades."""
    delistings, own = np.zeros((2, len(run.sessions)))
    for row, transactions in enumerate(run.days["transactions"]):
        for transaction in transactions:
            order = orders.get(transaction["order_id"])
            if order is None or order.own:
                (own if order else delistings)[row] -= transaction["amount"] * transaction["price"]
    return {"delistings": delistings, "own orders": own, "income": income(run, holdings).to_numpy()}


def _wanted(run: Run, row: int) -> dict[int, float]:
    """By sid, the money that a session's decision meant to hold."""
    record: dict[str, Any] = run.decisions[run.sessions[row]]
    invested = (1 - run.cash_buffer) * run.days["portfolio_value"].iloc[row]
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
