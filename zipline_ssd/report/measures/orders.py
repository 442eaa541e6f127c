"""What became of a run's orders, from zipline's record of them."""

from dataclasses import dataclass, field
from typing import Any

from zipline_ssd.report.measures.run import Run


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

    @property
    def last_change(self) -> int:
        return next(reversed(self.unfilled))

    def left_after(self, row: int) -> float:
        """The signed shares that had not been filled by that session's close."""
        return [left for changed, left in self.unfilled.items() if changed <= row][-1]


# zipline's ORDER_STATUS.CANCELLED and REJECTED.
_WITHDRAWN = (2, 3)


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
    deciding = set(solved_rows(run))
    plain = (each for each in orders.values() if each.placed in deciding and not each.conditional)
    for order in {(each.placed, each.asset.sid): each for each in plain}.values():
        order.own = False
    return orders


def solved_rows(run: Run) -> list[int]:
    """The rows of the sessions whose decision found a portfolio."""
    days = [day for day, record in run.decisions.items() if record["status"] != "failed"]
    return run.sessions.get_indexer(days).tolist()
