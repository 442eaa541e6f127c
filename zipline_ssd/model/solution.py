"""The answer of an SSD model, with its proof."""

from dataclasses import dataclass, field
from html import escape

import pandas as pd

from zipline_ssd.text import some_of

# Up to this gap a portfolio counts as proved optimal.
LARGEST_GAP = 1e-8

# A portfolio that replicates its index has margin 0, which a solver finds only to this accuracy.
_ZERO_MARGIN = 1e-9


@dataclass(frozen=True, eq=False)
class Solution:
    """A portfolio within all bounds and limits. No such one has an objective above ``bound``.

    Attributes
    ----------
    weights
        By asset, in the order of the returns' columns: non-negative, summing to 1.
    exposures
        By subset: the sum of its assets' weights.
    margins
        By subset: its smallest tail difference from its index, weighted by its exposure. Standard
        SSD has one margin, labelled ``"market"``.
    objective
        The smallest margin, recomputed from ``weights``.
    bound
        An upper bound on the optimum; see ``gap``.
    rounds
        How many master problems were solved.
    seconds
        Wall time of the call.
    solver
        The solver that gave the answer.
    fallback
        Why the solver that was asked for did not give it, or None if it did.
    """

    weights: pd.Series
    exposures: pd.Series
    margins: pd.Series
    objective: float
    bound: float
    rounds: int
    seconds: float
    solver: str
    fallback: str | None = None
    # Of a decision: whether its turnover limit kept it from the answer that it would else give.
    _held_back: bool = field(default=False, kw_only=True, repr=False)

    @property
    def gap(self) -> float:
        """``bound - objective``: the most by which another portfolio could be better.

        Up to 1e-8 the portfolio is proved optimal. Only ``MaxHoldings`` and ``MinPosition`` can
        leave more.
        """
        return self.bound - self.objective

    @property
    def dominates(self) -> bool:
        """Whether, in sample, each margin's portfolio dominates its index."""
        return self.objective >= -_ZERO_MARGIN

    def _repr_html_(self) -> str:
        held = self.weights[self.weights > 0].sort_values(ascending=False, kind="stable")
        facts = {
            "objective": f"{self.objective:.4e}",
            "gap": f"{self.gap:.1e}" + " (proved optimal)" * (self.gap <= LARGEST_GAP),
            "dominates, in sample": "yes" if self.dominates else "no",
            "holdings": f"{len(held):,} of {len(self.weights):,}",
            "largest": some_of(f"{asset} {weight:.1%}" for asset, weight in held.items()),
            "solver": f"{self.solver}, {self.seconds:.2f} s",
        }
        if self.fallback:
            facts["fallback"] = self.fallback
        rows = (f"<tr><th>{name}</th><td>{escape(text)}</td></tr>" for name, text in facts.items())
        summary = f"<table>{''.join(rows)}</table>"
        if self.exposures.empty:
            return summary
        subsets = self.exposures.map("{:.2%}".format).to_frame("exposure")
        if self.margins.index.equals(self.exposures.index):
            subsets["margin"] = self.margins.map("{:.2e}".format)
        return summary + subsets.to_html(max_rows=12)
