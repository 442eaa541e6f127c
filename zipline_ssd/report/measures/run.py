"""zipline's results frame, checked and indexed by session."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError
from zipline_ssd.report.measures.statistics import paper_statistics
from zipline_ssd.strategy import results
from zipline_ssd.text import some_of
from zipline_ssd.year import sessions_a_year

_OURS = (results.DECISION, results.BENCHMARK_RETURN, results.SECTOR_RETURNS, results.RISK_FREE)
_ZIPLINES = ("returns", "portfolio_value", "ending_cash", "positions", "transactions", "orders")


@dataclass(frozen=True, eq=False)
class Run:
    """A finished run. Returns start on the second session, since none is earned on the first.

    Attributes
    ----------
    days
        zipline's results, indexed by naive session dates.
    facts
        What the run had recorded by its end: its settings, data, findings and versions.
    decisions
        Each decision's record, by its session.
    """

    days: pd.DataFrame
    facts: dict[str, Any]
    decisions: dict[pd.Timestamp, dict[str, Any]]

    @property
    def sessions(self) -> pd.DatetimeIndex:
        return self.days.index

    @property
    def settings(self) -> dict[str, Any]:
        return self.facts["settings"]

    @property
    def year(self) -> int:
        """The number of returns in a year, on the run's calendar."""
        return sessions_a_year(self.facts["calendar"])

    @property
    def cash_buffer(self) -> float:
        return self.settings.get("cash_buffer", 0.0)

    @property
    def findings(self) -> list[Diagnostic]:
        """What was doubtful in the data or the run. Format 1 recorded none."""
        return [Diagnostic.from_record(each) for each in self.facts.get("findings", ())]

    @property
    def returns(self) -> pd.Series:
        return self.days["returns"].iloc[1:].astype(float)

    @property
    def benchmark(self) -> pd.Series:
        return self.days[results.BENCHMARK_RETURN].iloc[1:].astype(float)

    @property
    def risk_free(self) -> pd.Series:
        return self.days[results.RISK_FREE].iloc[1:].astype(float)

    @property
    def both(self) -> pd.DataFrame:
        """Daily returns, in the columns ``strategy`` and ``benchmark``."""
        return pd.DataFrame({"strategy": self.returns, "benchmark": self.benchmark})

    def by_sector(self, field: str) -> pd.DataFrame:
        """Decisions by sectors, for a field such as ``margins``; NaN where there is no entry."""
        rows = [record[field] for record in self.decisions.values()]
        return pd.DataFrame(rows, pd.DatetimeIndex(list(self.decisions), name="date"), dtype=float)

    def by_decision(self, field: str) -> pd.Series:
        """A number such as ``gap``; NaN where it was not worked out, or the format lacks it."""
        values = [record.get(field) for record in self.decisions.values()]
        return pd.Series(values, pd.DatetimeIndex(list(self.decisions), name="date"), dtype=float)

    @cached_property
    def sector_indices(self) -> pd.DataFrame:
        """The daily returns of the indices of the sectors that have one."""
        rows = self.days[results.SECTOR_RETURNS].iloc[1:]
        return pd.DataFrame(rows.tolist(), rows.index, dtype=float)

    @property
    def same_close(self) -> bool:
        """Whether orders really filled at the close that they were decided at."""
        return self.settings["fill"] == "same-close" and not self.facts["own_slippage"]

    @property
    def traded(self) -> bool:
        return any(map(len, self.days["transactions"]))

    @cached_property
    def commissions(self) -> pd.Series:
        """What was charged on each session, in money."""
        # Transactions carry no commission. An order carries its total so far each time it changes.
        so_far: dict[str, float] = {}
        charged = []
        for orders in self.days["orders"]:
            totals = {order["id"]: order["commission"] for order in orders}
            charged.append(sum(total - so_far.get(key, 0.0) for key, total in totals.items()))
            so_far |= totals
        return pd.Series(charged, self.sessions, dtype=float)

    @cached_property
    def statistics(self) -> pd.DataFrame:
        """The paper's six statistics, in the rows ``strategy`` and ``benchmark``."""
        rows = {
            name: paper_statistics(each, self.risk_free, self.year)
            for name, each in self.both.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("portfolio")


def read_run(perf: pd.DataFrame) -> Run:
    """Check that ``perf`` holds a run of ours. It is never changed.

    Raises
    ------
    DataError
        If it does not, or was written in a newer format.
    """
    facts = _facts(perf)
    missing = [name for name in (*_OURS, *_ZIPLINES) if name not in perf]
    if missing:
        raise DataError(
            f"The results lack the columns {some_of(missing)}. Give them as zipline returned "
            "them, from a run with its default metrics set."
        )
    records = perf[results.DECISION]
    stamps = perf.index
    if len(perf) < 2:
        raise DataError("The run has one session, so no returns. Run it over two or more.")
    in_order = isinstance(stamps, pd.DatetimeIndex) and stamps.is_monotonic_increasing
    if not (in_order and stamps.is_unique and _is_unbroken(perf)):
        raise DataError(
            "The results are not every day of one run, in order from its first. Give them as "
            "zipline returned them; for a shorter period, run again over those dates."
        )
    # Rows are stamped at the close in UTC, which on some exchanges falls on another date. Every
    # close is within hours of the first one's time, and the first decision names its session.
    stamps = stamps.tz_localize(None)
    first = records.notna().argmax()
    time_of_close = stamps[first] - pd.Timestamp(records.iloc[first]["date"])
    sessions = (stamps - time_of_close).round("D").rename("date")
    decisions = {
        day: record
        for day, record in zip(sessions, records, strict=True)
        if isinstance(record, dict)
    }
    repeated = [day for day, record in decisions.items() if record["date"] != f"{day:%Y-%m-%d}"]
    if repeated:
        # zipline's record() repeats its last values on a day when it is not called.
        raise DataError(
            f"The results repeat an earlier day's records on {repeated[0]:%Y-%m-%d}, so their "
            "index returns cannot be trusted. Run the algorithm again."
        )
    run = Run(perf.set_axis(sessions), facts, decisions)
    unknown = run.benchmark.index[run.benchmark.isna() | run.returns.isna()]
    if len(unknown):
        raise DataError(
            f"The strategy or {facts['benchmark']} has no return on "
            f"{some_of(unknown.strftime('%Y-%m-%d'))}. Run over dates when the index has prices."
        )
    return run


def _facts(perf: pd.DataFrame) -> dict[str, Any]:
    if not isinstance(perf, pd.DataFrame):
        raise DataError(
            f"A {type(perf).__name__} is not the results of a run. Give the DataFrame that zipline "
            "returns, passes to analyze, or saves with -o."
        )
    facts = perf[results.RUN].iloc[-1] if results.RUN in perf and len(perf) else None
    if not (isinstance(facts, dict) and isinstance(facts.get("format"), int)):
        raise DataError(
            f"These are not the results of a zipline-ssd run: they hold no {results.RUN} record. "
            "Run an algorithm that creates a Rebalancer in initialize."
        )
    if facts["format"] > results.FORMAT:
        raise DataError(
            f"The results are in format {facts['format']}, and this zipline-ssd reads up to "
            f"format {results.FORMAT}. Upgrade zipline-ssd, or run the algorithm again."
        )
    return facts


def _is_unbroken(perf: pd.DataFrame) -> bool:
    """Whether the first decision is made in cash, and zipline's day count skips no row."""
    first = perf[results.DECISION].notna().argmax()
    opens = isinstance(perf[results.DECISION].iloc[first], dict) and not any(
        perf["positions"].iloc[: first + 1]
    )
    return opens and ("trading_days" not in perf or perf["trading_days"].iloc[-1] == len(perf))
