"""Many trials: which can share their work, and what is kept of each."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from zipline_ssd.data.market import Market
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import SsdError
from zipline_ssd.report.statistics import paper_statistics
from zipline_ssd.research.replays.book import Book, Trial, replay_together
from zipline_ssd.strategy.ranking import MATTERS
from zipline_ssd.strategy.settings import Settings, has_limits, has_unique_optimum
from zipline_ssd.year import sessions_a_year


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


@dataclass(frozen=True)
class Batch:
    """Trials that one worker replays side by side. Their weights in ``doubted`` are kept."""

    trials: tuple[Trial, ...]
    start: pd.Timestamp
    end: pd.Timestamp
    doubted: tuple[str, ...] = ()

    def failed(self, error: BaseException) -> list[tuple[Trial, TrialResult]]:
        return [(trial, _failure(error)) for trial in self.trials]


def batches(
    trials: Iterable[Trial], start: pd.Timestamp, end: pd.Timestamp, doubts: Iterable[Diagnostic]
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
    return [Batch(tuple(group), start, end, doubted) for group in groups.values()]


def run_batch(market: Market, batch: Batch) -> list[tuple[Trial, TrialResult]]:
    try:
        books = replay_together(market, batch.trials, batch.start, batch.end)
    except SsdError as error:
        return batch.failed(error)
    doubted = market.prices.columns.isin(batch.doubted)
    return [
        (trial, _outcome(market, book, doubted))
        for trial, book in zip(batch.trials, books, strict=True)
    ]


def _outcome(market: Market, book: Book, doubted: np.ndarray) -> TrialResult:
    if book.error:
        return _failure(book.error)
    statuses = [decision["status"] for decision in book.decisions]
    if set(statuses) == {"failed"}:
        first = book.decisions[0]
        return TrialResult(
            error=f"Every decision failed. {first['date']:%Y-%m-%d}: {first['notes']}"
        )
    returns = book.returns()
    turnovers = [each["turnover"] for each in book.decisions if not np.isnan(each["turnover"])]
    statistics = paper_statistics(returns, market.risk_free, sessions_a_year(market.calendar)) | {
        "turnover": float(np.mean(turnovers)) if turnovers else np.nan,
        "failed": statuses.count("failed"),
        "relaxed": statuses.count("relaxed"),
    }
    noted = [
        f"{each['date']:%Y-%m-%d}: {each['notes']}" for each in book.decisions if each["notes"]
    ]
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
