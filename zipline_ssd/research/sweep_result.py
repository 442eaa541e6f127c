"""What a sweep found and how much of it luck would explain, in figures and in words."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from zipline_ssd.errors import DataError
from zipline_ssd.report.significance import CONFIDENCE, DeflatedSharpe, deflated_sharpe
from zipline_ssd.report.statistics import PAPER_STATISTICS
from zipline_ssd.strategy.ranking import Cause
from zipline_ssd.text import counted, number, percent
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


def value_text(value: Any) -> str:
    """A setting's value as it would be typed."""
    if pd.isna(value):
        return "none"
    if isinstance(value, str):
        return value
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


def table_cells(result: Sweep) -> pd.DataFrame:
    """The varied settings and the statistics as text, in rows numbered from 1."""
    table = result.table
    cells = table[list(result.varied)].map(value_text)
    for name, (_, decimals, _) in PAPER_STATISTICS.items():
        cells[name] = table[name].map(lambda value, places=decimals: number(value, places))
    for name, heading in RELATIVE_STATISTICS.items():
        cells[heading] = table[name].map(number)
    cells["turnover"] = table["turnover"].map(percent)
    if finals := result.placebo_finals():
        beaten = {
            row: f"{(own < table['fv'][row]).sum()} of {len(own)}" for row, own in finals.items()
        }
        cells["placebos beaten"] = pd.Series(beaten).reindex(table.index, fill_value="n/a")
    return cells.set_axis(pd.RangeIndex(1, len(table) + 1, name="row"))


def findings(result: Sweep) -> list[str]:
    """How much of the sweep luck would explain, a paragraph a test."""
    if result.returns.empty:
        return []
    index_value = (1 + result.benchmark).prod()
    lines = [f"The index ended at {index_value:.2f}. {_of_offsets(result)}"]
    if finals := result.placebo_finals():
        lines.append(_of_placebos(result.table["fv"], finals))
    best = result.deflated_sharpe("index")
    if pd.notna(best.probability):
        row = result.table.index.get_loc(best.best) + 1
        verdict = "That is evidence" if best.probability > CONFIDENCE else "That is not evidence"
        lines.append(
            f"Row {row} has the best Sharpe ratio of returns over the index, {best.sharpe:.2f}. "
            f"With {counted(best.trials, 'row')} tried, luck alone would give "
            f"{best.expected_by_luck:.2f}, and its deflated Sharpe ratio is "
            f"{best.probability:.2f}. {verdict} of skill, which takes more than {CONFIDENCE}."
        )
    return lines


def _of_placebos(real: pd.Series, finals: dict[int, pd.Series]) -> str:
    row = real[list(finals)].idxmax()
    own, several = finals[row], len(finals) > 1
    beaten = int((own < real[row]).sum())
    # Without skill, the real run is as likely to take any place among its placebos.
    chance = 1 - beaten / (len(own) + 1)
    return (
        f"{f'Row {row + 1}, the best,' if several else 'The real run'} ended at {real[row]:.2f} "
        f"and beat {beaten} of {counted(len(own), 'placebo')}, which ended from {own.min():.2f} to "
        f"{own.max():.2f}, with a median of {own.median():.2f}. Noise would rank as high "
        f"{chance:.0%} of the time{', and more often as the best of several' * several}."
    )


def _of_offsets(result: Sweep) -> str:
    spread = result.offset_spread()
    if spread["offsets"].max() < 2:
        return "Add offset to the grid to see how far the schedule alone moves the result."
    widest = spread.loc[(spread["max"] - spread["min"]).idxmax()]
    where = "" if len(spread) == 1 else ", where it mattered most"
    return (
        f"Shifting the schedule alone moved the final value between {widest['min']:.2f} and "
        f"{widest['max']:.2f}{where}; {spread['ahead'].sum()} of "
        f"{counted(spread['offsets'].sum(), 'row')} ended above the index."
    )
