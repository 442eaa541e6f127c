"""Many trials: which can share their work, what is kept of each, and the diagnostics of all."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from zipline_ssd.data.market import Market
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import SsdError
from zipline_ssd.report.caveats import (
    data_caveats,
    has_own_targets,
    method_caveats,
    statistics_caveats,
)
from zipline_ssd.report.trading_caveats import FREE, SAME_CLOSE
from zipline_ssd.research.replay import Book, Trial, replay_together, statistics_on
from zipline_ssd.strategy.ranking import MATTERS, Cause, market_stakes, ranked
from zipline_ssd.strategy.settings import Settings, has_limits, has_unique_optimum
from zipline_ssd.text import some_of
from zipline_ssd.year import sessions_a_year

_STATUSES = {
    "failed": ("failed-decisions", "no portfolio was found and the holdings were kept"),
    "relaxed": ("relaxed-limits", "the turnover limit or the tracking budget had to give way"),
}


@dataclass(frozen=True)
class TrialResult:
    """A trial's statistics, daily returns and warnings, or why it has none.

    ``caveats`` has a code for each text, or its title if an earlier release saved it.
    ``doubted`` has each decision's weights, by date, in those stocks whose data is in doubt; it is
    empty if the weights were not saved.
    """

    statistics: dict[str, float] = field(default_factory=dict)
    returns: list[float] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: str = ""
    caveats: dict[str, str] = field(default_factory=dict)
    doubted: dict[str, dict[str, float]] = field(default_factory=dict)


Outcomes = dict[Trial, TrialResult]


@dataclass(frozen=True)
class Batch:
    """Trials that one worker replays side by side. Their weights in ``doubted`` are kept."""

    trials: tuple[Trial, ...]
    start: pd.Timestamp
    end: pd.Timestamp
    doubted: tuple[str, ...]

    def failed(self, error: BaseException) -> Outcomes:
        return dict.fromkeys(self.trials, _failure(error))


def in_batches(
    trials: Iterable[Trial], sessions: pd.DatetimeIndex, doubts: Iterable[Diagnostic]
) -> list[Batch]:
    """Trials whose sectors have the same best mixes go together; every other goes alone."""
    groups: defaultdict[object, list[Trial]] = defaultdict(list)
    for trial in trials:
        given = trial.settings
        separates = given.model == "subset" and given.refine and not has_limits(given)
        schedule = (given.lookback, given.rebalance, trial.offset)
        shared = (*schedule, given.scaled, given.solver, given.exclude, trial.placebo)
        groups[shared if separates else trial].append(trial)
    doubted = tuple(sorted({symbol for each in doubts for symbol in each.tickers}))
    return [Batch(tuple(group), sessions[0], sessions[-1], doubted) for group in groups.values()]


def run_batch(market: Market, batch: Batch) -> Outcomes:
    try:
        books = replay_together(market, batch.trials, batch.start, batch.end)
    except SsdError as error:
        return batch.failed(error)
    doubted = market.prices.columns.isin(batch.doubted)
    outcomes = (_outcome(market, book, doubted) for book in books)
    return dict(zip(batch.trials, outcomes, strict=True))


def _outcome(market: Market, book: Book, doubted: np.ndarray) -> TrialResult:
    if book.error:
        return _failure(book.error)
    statuses = [decision["status"] for decision in book.decisions]
    noted = [
        f"{each['date']:%Y-%m-%d}: {each['notes']}" for each in book.decisions if each["notes"]
    ]
    if set(statuses) == {"failed"}:
        return TrialResult(error=f"Every decision failed. {noted[0]}")
    returns = book.returns()
    turnovers = [each["turnover"] for each in book.decisions if not np.isnan(each["turnover"])]
    statistics = statistics_on(market, returns) | {
        "turnover": float(np.mean(turnovers)) if turnovers else np.nan,
        "failed": statuses.count("failed"),
        "relaxed": statuses.count("relaxed"),
    }
    held = {
        f"{decision['date']:%Y-%m-%d}": {
            market.prices.columns[k]: float(weights[k])
            for k in np.flatnonzero(doubted & (weights > 0))
        }
        for decision, weights in zip(book.decisions, book.chosen, strict=True)
        if decision["status"] != "failed"
    }
    return TrialResult(statistics, returns.tolist(), noted, caveats=_caveats(book), doubted=held)


def _caveats(book: Book) -> dict[str, str]:
    """The lasting diagnostics, and the worst of each other code that a run would warn of."""
    kept = [each for each in book.diagnostics if each.kind.lasting]
    # Limits that gave way are counted among the statistics.
    codes = {each.code for each in book.diagnostics if not each.kind.lasting}
    for code in sorted(codes - {"relaxed-turnover", "relaxed-budget"}):
        cases = [each for each in book.diagnostics if each.code == code]
        if sum(each.kind.harm(each.size) for each in cases) >= MATTERS * len(book.decisions):
            kept.append(max(cases, key=lambda each: each.size))
    return {each.text: each.code for each in kept}


def _failure(error: BaseException) -> TrialResult:
    kind = "" if isinstance(error, SsdError) else f"{type(error).__name__}: "
    return TrialResult(error=f"{kind}{error}")


def with_fastest_solver(settings: Settings) -> Settings:
    """HiGHS wherever it gives the same portfolio: on a linear model whose answer is unique."""
    same = settings.max_tracking_error is None and has_unique_optimum(settings)
    return replace(settings, solver="highs") if same else settings


def study_caveats(
    market: Market,
    sessions: pd.DatetimeIndex,
    settings: pd.DataFrame,
    found: Iterable[Diagnostic],
    outcomes: Collection[TrialResult],
) -> list[Cause]:
    """What was ``found`` already, and all else, ranked. ``settings`` has a row for each replay."""
    rates = pd.Series(market.risk_free, market.sessions, dtype=float)[sessions[1:]]
    found = [
        *found,
        *data_caveats(vars(market.source), market.benchmark.name),
        *statistics_caveats(rates, sessions_a_year(market.calendar)),
        *_of_settings(market, settings),
        *_of_decisions(outcomes),
    ]
    # Format 1 saved no weights, so its rows may have held any stock.
    known = all(each.doubted or each.error for each in outcomes)
    held = _largest_weights(outcomes) if known else None
    return ranked(found, market_stakes(market, held, int(settings["lookback"].max())))


def _of_settings(market: Market, settings: pd.DataFrame) -> Iterator[Diagnostic]:
    fixed = has_own_targets(market)
    for row in settings.to_dict("records"):
        method = "data" if fixed and row["targets"] == "auto" else row["targets"]
        yield from method_caveats(row, [method] if len(market.subsets) else [])
    if (settings["fill"] == "same-close").any():
        yield SAME_CLOSE
    if (settings["cost_bps"] == 0).any():
        yield replace(FREE, text="Where cost_bps is 0, trading was free")


def _of_decisions(outcomes: Collection[TrialResult]) -> Iterator[Diagnostic]:
    for status, (code, meaning) in _STATUSES.items():
        if rows := [row for row, each in enumerate(outcomes, 1) if each.statistics.get(status)]:
            text = f"At some decisions {meaning}, in these rows: {some_of(rows, 10)}"
            yield Diagnostic(code, text)
    for text, name in (pair for each in outcomes for pair in each.caveats.items()):
        case = Diagnostic.from_record({"kind": name, "case": text})
        # Sizes are not saved, but a case that has one was kept because it mattered.
        yield replace(case, effect=case.kind.harm(0.0) or MATTERS)


def _largest_weights(outcomes: Collection[TrialResult]) -> pd.DataFrame:
    """Dates by doubted stocks: the most that any replay held."""
    days = sorted({day for each in outcomes for day in each.doubted})
    largest = pd.DataFrame(index=days, dtype=float)
    for each in outcomes:
        own = pd.DataFrame(list(each.doubted.values()), list(each.doubted), dtype=float)
        largest, own = largest.align(own.fillna(0.0).reindex(days).ffill())
        largest = np.fmax(largest, own)
    return largest.set_axis(pd.DatetimeIndex(days))
