"""zipline's results, checked and indexed by session, and what they held stock by stock."""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError
from zipline_ssd.report.statistics import paper_statistics, relative_statistics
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
    def value(self) -> pd.Series:
        return self.days["portfolio_value"]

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
    def positions(self) -> "Positions":
        return _read_positions(self)

    @cached_property
    def weights(self) -> pd.DataFrame:
        """What was carried from each close, as shares of the portfolio."""
        return self.positions.carried.div(self.value, axis=0)

    @property
    def turnover(self) -> float:
        """Half of all that was traded, as a share of the portfolio, but for purchases from cash."""
        invested = self.positions.values.any(axis=1).shift(fill_value=False)
        return float(self.as_return(self.positions.traded)[invested].sum() / 2)

    @property
    def income(self) -> pd.Series:
        """Each session's cash that no trade explains, such as dividends."""
        spent = self.positions.bought.sum(axis=1)
        return (self.days["ending_cash"].diff() + spent + self.commissions).fillna(0.0)

    def as_return(self, money: pd.Series) -> pd.Series:
        """From the second session on, its ``money`` over the portfolio's value the close before."""
        return (money / self.value.shift()).iloc[1:]

    @cached_property
    def relative(self) -> dict[str, float]:
        return relative_statistics(self.returns, self.benchmark, self.risk_free, self.year)

    @cached_property
    def statistics(self) -> pd.DataFrame:
        """The paper's six statistics, in the rows ``strategy`` and ``benchmark``."""
        rows = {
            name: paper_statistics(each, self.risk_free, self.year)
            for name, each in self.both.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("portfolio")


def read_run(perf: pd.DataFrame) -> Run:
    """``perf`` as a run of ours, or a ``DataError`` that says why it is none. It is not changed."""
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


@dataclass(frozen=True, eq=False)
class Positions:
    """Amounts of money, sessions by tickers.

    Attributes
    ----------
    tickers
        The name of each sid that was traded or held, as the user spelt it.
    traded
        By session alone: purchases plus sales, leaving out the cashing of delisted stocks.
    values
        The positions at each close, as zipline booked them.
    carried
        What was carried from each close into the next session. Same-close fills count at the close
        whose prices they got, although zipline books them a day later.
    gains
        Each session's change in value, less what was bought. Commission and cash dividends go to
        zipline's cash, and are not in it.
    bought
        Purchases less sales, on the sessions that zipline booked them.
    """

    tickers: dict[int, str]
    traded: pd.Series
    values: pd.DataFrame
    carried: pd.DataFrame
    gains: pd.DataFrame
    bought: pd.DataFrame


def _read_positions(run: Run) -> Positions:
    """Follow each stock through ``run`` in money, which splits leave unchanged."""
    held, held_rows = _flattened(run.days["positions"])
    trades, trade_rows = _flattened(run.days["transactions"])
    assets = [entry["sid"] for entry in (*held, *trades)]
    sids, first, columns = np.unique(
        np.array([asset.sid for asset in assets], dtype=int), return_index=True, return_inverse=True
    )
    tickers = _tickers(
        run, {int(sid): assets[place] for sid, place in zip(sids, first, strict=True)}
    )
    held_columns, trade_columns = np.split(columns, [len(held)])

    values, ordered, cashed = np.zeros((3, len(run.sessions), len(tickers)))
    values[held_rows, held_columns] = [each["amount"] * each["last_sale_price"] for each in held]
    paid = np.array([each["amount"] * each["price"] for each in trades])
    # A transaction without an order is zipline's cashing of a delisted stock.
    by_order = np.array([each["order_id"] is not None for each in trades], dtype=bool)
    np.add.at(ordered, (trade_rows, trade_columns), paid * by_order)
    np.add.at(cashed, (trade_rows, trade_columns), paid * ~by_order)
    amounts = np.bincount(trade_rows, np.abs(paid) * by_order, len(run.sessions))
    traded = pd.Series(amounts, run.sessions, dtype=float)

    carried = values.copy()
    if run.same_close:
        # A stock that was sold out leaves nothing, even if a dividend lowered the price it got.
        kept = (values[1:] != 0) | (cashed[1:] != 0)
        carried[:-1] = np.where(kept, values[:-1] + ordered[1:], 0.0)
    bought = ordered + cashed
    gains = np.diff(values, axis=0, prepend=0.0) - bought

    names = list(tickers.values())
    tables = (pd.DataFrame(each, run.sessions, names) for each in (values, carried, gains, bought))
    return Positions(tickers, traded, *tables)


def _flattened(column: pd.Series) -> tuple[list[dict[str, Any]], np.ndarray]:
    """The entries of a column that holds a list on each session, and the row of each."""
    rows = np.repeat(np.arange(len(column)), list(map(len, column)))
    return list(chain.from_iterable(column)), rows


def _tickers(run: Run, assets: dict[int, Any]) -> dict[int, str]:
    chosen = {sid: name for each in run.decisions.values() for name, sid in each["sids"].items()}
    tickers, taken = {}, set(chosen.values())
    for sid, asset in assets.items():
        # A stock that no decision chose came from the algorithm's own order, or as a dividend.
        own = f"{asset.symbol} ({sid})" if asset.symbol in taken else asset.symbol
        tickers[sid] = chosen.get(sid, own)
        taken.add(tickers[sid])
    return tickers
