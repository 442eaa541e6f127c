"""What a sweep found, and how much of it luck would explain."""

from dataclasses import dataclass, field

import pandas as pd

from zipline_ssd.errors import DataError
from zipline_ssd.report.measures.significance import DeflatedSharpe, deflated_sharpe
from zipline_ssd.report.output.figures_as_text import PAPER_STATISTICS
from zipline_ssd.strategy.ranking import Cause
from zipline_ssd.text import counted
from zipline_ssd.year import EXCHANGE_YEAR

# Columns of the table, and their short headings.
RELATIVE_STATISTICS = {"tracking_error": "te", "information_ratio": "ir"}


@dataclass(frozen=True, eq=False)
class Sweep:
    """A finished sweep.

    Attributes
    ----------
    table
        A row a combination, as in ``results.csv``: its settings, its statistics, its ``error``.
    returns
        Daily returns, with a column for each row of ``table`` that has no error.
    benchmark, risk_free
        The market index's return, and the risk-free return, on the same days.
    varied
        The names in the grid.
    reused
        How many results were found saved.
    warnings
        All diagnostics, ranked and merged by cause; each prints as its sentences.
    placebos
        Like ``table``, with the seed in ``placebo`` and the row, from 1, in ``placebo_of``.
    """

    table: pd.DataFrame
    returns: pd.DataFrame
    benchmark: pd.Series
    risk_free: pd.Series
    varied: tuple[str, ...]
    reused: int
    _year: int = field(default=EXCHANGE_YEAR, repr=False)
    warnings: list[Cause] = field(default_factory=list, repr=False)
    placebos: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)

    def _repr_html_(self) -> str:
        failed = int((self.table["error"] != "").sum())
        shown = self.table[[*self.varied, *PAPER_STATISTICS, *RELATIVE_STATISTICS]]
        return (
            f"<p>Sweep of {counted(len(shown), 'combination')}, {failed} failed; "
            f"the index ended at {(1 + self.benchmark).prod():.2f}</p>"
            + shown.round(dict.fromkeys(shown.columns[len(self.varied) :], 2)).to_html(max_rows=12)
        )

    def offset_spread(self) -> pd.DataFrame:
        """How far final value ranges across offsets, for each combination of the other settings.

        Shifting the schedule changes no idea in the strategy, so this range is luck. The columns
        are those settings, then ``offsets``, ``min``, ``median``, ``max``, and ``ahead``: how many
        offsets ended above the index.
        """
        rows = self.table.loc[self.returns.columns]
        others = [name for name in self.varied if name != "offset"]
        index_value = (1 + self.benchmark).prod()
        groups = rows.groupby(others or (lambda _: 0), sort=False, dropna=False)["fv"]
        spread = groups.agg(["size", "min", "median", "max"]).rename(columns={"size": "offsets"})
        spread["ahead"] = groups.agg(lambda finals: (finals > index_value).sum()).astype(int)
        return spread.reset_index(drop=not others)

    def placebo_finals(self) -> dict[int, pd.Series]:
        """For each row of ``table`` that ran, the final values of its placebos that did."""
        if self.placebos.empty:
            return {}
        finals = self.placebos.dropna(subset="fv").groupby("placebo_of")["fv"]
        return {number - 1: own for number, own in finals if number - 1 in self.returns}

    def deflated_sharpe(self, over: str = "index") -> DeflatedSharpe:
        """The row with the best Sharpe ratio, judged against the best that luck would give.

        Returns are measured ``over`` the ``"index"``, which tests skill, or over ``"cash"``, which
        any rising market flatters. The result's ``best`` is a row of ``table``.
        """
        if over not in ("index", "cash"):
            raise DataError(f"over cannot be {over!r}. Give 'index' or 'cash'.")
        hurdle = self.benchmark if over == "index" else self.risk_free
        return deflated_sharpe(self.returns.sub(hurdle, axis=0), self._year)
