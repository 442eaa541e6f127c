"""A list of orders: the account before and after it, and what its owner should be told."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from zipline_ssd.data.tickers import is_index_symbol
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.strategy.decision import Decision
from zipline_ssd.strategy.index.risk import ActiveRisk
from zipline_ssd.strategy.ranking import order_diagnostics
from zipline_ssd.strategy.settings import Settings
from zipline_ssd.strategy.shares import OrderRules, cost_rate_of, weights_of
from zipline_ssd.strategy.window import Window
from zipline_ssd.text import counted, some_of

# Shares of the account that are worth a word: of cash to move, and of what rounding misplaces.
_NOTICEABLE, _MISPLACED = 0.002, 0.01
# The forecast is good to about a tenth, so less than that over the budget is no news.
_OVER_BUDGET = 1.1


@dataclass(frozen=True, eq=False, repr=False)
class TradeList:
    """What :func:`trades` gives: `orders`, `positions`, `holdings`, `cash_left` and `warnings`.

    Its other attributes are private.
    """

    _table: pd.DataFrame
    _unpriced: pd.Series
    cash: float
    window: Window
    settings: Settings
    rules: OrderRules
    decision: Decision | None
    _decided: float
    _of_request: tuple[Diagnostic, ...]

    @cached_property
    def positions(self) -> pd.DataFrame:
        """A row for each ticker that is held or wanted, sales first; ``shares`` is its order."""
        orders, prices, before, targets = self._table.to_numpy().T
        after = before + orders
        # Or 0.3 shares less 0.1 would be saved as 0.19999999999999998.
        after = np.where(np.abs(after - after.round(9)) < 1e-11, after.round(9), after)
        columns = {
            "shares": orders if self.rules.fractional else orders.astype("int64"),
            "price": prices,
            "value": orders * prices,
            "shares_before": before,
            "shares_after": after,
            "weight_before": weights_of(before * prices, max(self.cash, 0.0)),
            "weight_target": targets,
            "weight_after": weights_of(after * prices, self.cash_left),
        }
        return pd.DataFrame(columns, self._table.index).sort_values("value", kind="stable")

    @property
    def orders(self) -> pd.DataFrame:
        """The rows of `positions` that trade."""
        return self.positions[self.positions["shares"] != 0]

    @property
    def holdings(self) -> pd.Series:
        """The shares after the orders, those without a price too: next time's ``holdings``."""
        after = pd.concat([self.positions["shares_after"], self._unpriced]).sort_index()
        # Zeros tell a closed account from a file that lost its rows.
        return (after[after > 0] if after.any() else after).rename("shares").rename_axis("ticker")

    @property
    def cash_left(self) -> float:
        """After the orders, their cost and any withdrawal."""
        return max(self.cash - float(self._table["shares"] @ self._table["price"]) - self.cost, 0.0)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """All that bears on these orders, a sentence or two each."""
        held, wanted = self.positions["weight_before"], self.positions["weight_target"]
        doubts = order_diagnostics(self.window, held, wanted)
        return (*(each.sentence for each in self.diagnostics), *map(str, doubts))

    @property
    def value(self) -> float:
        """The account as it stood, before any withdrawal."""
        return float(self._table["shares_before"] @ self._table["price"]) + max(self.cash, 0.0)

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
        return (
            *self._of_request,
            *self._of_account(),
            *of_decision,
            *self._of_cash(),
            *self._of_rounding(),
        )

    def __repr__(self) -> str:
        return (
            f"<TradeList at the close of {self.window.date:%Y-%m-%d}: "
            f"{counted(len(self.orders), 'order')}, {counted(len(self.warnings), 'warning')}>"
        )

    @property
    def _traded(self) -> float:
        return float(self._table["shares"].abs() @ self._table["price"])

    def _of_account(self) -> Iterator[Diagnostic]:
        day, table = self.window.date, self._table
        funds = ~table.index.isin(self.window.market.prices.columns)
        for fund, row in table[funds & self.rules.kept].iterrows():
            yield Diagnostic(
                "index-fund-held",
                f"{fund} is an index fund, worth {row['shares_before'] * row['price']:,.2f}. It "
                f"gets no order, and the targets are for the rest. --exclude {fund} sells it.",
            )
        if len(unpriced := self._unpriced.index):
            names = (name + " (an index fund)" * is_index_symbol(name) for name in unpriced)
            yield Diagnostic(
                "unpriced-holdings",
                f"These holdings have no price on {day:%Y-%m-%d}: {', '.join(names)}. They get no "
                "orders, and are left out of the value and the weights. Once one is sold or taken "
                "over, remove it and add the proceeds to the cash.",
            )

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
        if self.decision is None or self.decision.solution is None:
            return
        rules, settings, positions = self.rules, self.settings, self.positions
        options = {
            "whole shares": ("--fractional", not rules.fractional and rules.lot == 1),
            f"lots of {rules.lot}": ("a smaller --lot", rules.lot > 1),
            "the minimum trade": ("a smaller --min-trade", rules.min_trade > 0),
        }
        remedies = {cause: remedy for cause, (remedy, used) in options.items() if used}
        after, wanted = positions["weight_after"], positions["weight_target"]
        forecast, effects = self.active_risk.forecast if self.active_risk else 0.0, []
        aimed = max(settings.tracking_budget or np.inf, self.decision.forecast or 0.0)
        over = forecast > _OVER_BUDGET * aimed
        if (idle := 1 - settings.cash_buffer - after.sum()) > _MISPLACED:
            beyond = " beyond the buffer" * bool(settings.cash_buffer)
            effects.append(f"{idle:.1%} of the account stays in cash{beyond}")
        # A budget spreads over many tiny positions, and its forecast says whether they are missed.
        missed = wanted[(wanted > 0) & (after == 0)]
        if missed.sum() > _MISPLACED and (over or settings.tracking_budget is None):
            effects.append(
                f"{counted(len(missed), 'chosen stock')}, {missed.sum():.1%} of the target, got no "
                f"share ({some_of(missed.sort_values(ascending=False).index, 3)})"
            )
        if len(self.sectors):
            reached = self.sectors["weight_after"].loc[self.window.sectors]
            scale, mandate = self._decided * (1 - settings.cash_buffer), self.decision.mandate
            outside = (reached - reached.clip(scale * mandate.lower, scale * mandate.upper)).abs()
            if len(strays := outside[outside > _MISPLACED].sort_values(ascending=False)):
                effects.append(
                    f"the bounds of {some_of(strays.index, 3)} are missed by up to "
                    f"{strays.max():.1%}"
                )
        remains = after[(wanted == 0) & (after > 0)]
        # Crumbs below the minimum trade are there every month, and matter if a setting bars them.
        barred = settings.max_holdings or remains.index.isin(self.window.excluded).any()
        if remains.sum() > (_NOTICEABLE if rules.min_trade and not barred else 0):
            effects.append(f"{remains.sum():.2%} stays unsold in {some_of(remains.index, 3)}")
        if effects and remedies:
            yield Diagnostic(
                "rounding",
                f"With {' and '.join(remedies)}, {'; '.join(effects)}. To come nearer, use "
                f"{' or '.join(remedies.values())}.",
            )
        if over:
            causes = [
                *remedies,
                *["the cash buffer"] * bool(settings.cash_buffer),
                *["holdings outside the decision"] * (self._decided < 1),
            ]
            yield Diagnostic(
                "account-over-budget",
                f"With {' and '.join(causes)}, the account's forecast tracking error is "
                f"{forecast:.2%}, over the budget of {settings.tracking_budget:.2%}. "
                f"That of the targets is {self.decision.forecast:.2%}.",
            )
