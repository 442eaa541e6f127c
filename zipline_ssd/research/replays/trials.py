"""Many trials: which can share their work, and what is kept of each."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from zipline_ssd.data.market import Market
from zipline_ssd.errors import SsdError
from zipline_ssd.report.measures.statistics import paper_statistics
from zipline_ssd.research.replays.book import Book, Trial, replay_together
from zipline_ssd.strategy.settings import Settings


@dataclass(frozen=True)
class Outcome:
    """A trial's statistics, daily returns and warnings, or why it has none."""

    statistics: dict[str, float] = field(default_factory=dict)
    returns: list[float] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: str = ""


@dataclass(frozen=True)
class Batch:
    """Trials that one worker replays side by side."""

    trials: tuple[Trial, ...]
    start: pd.Timestamp
    end: pd.Timestamp

    def failed(self, error: BaseException) -> list[tuple[Trial, Outcome]]:
        return [(trial, _failure(error)) for trial in self.trials]


def batches(trials: Iterable[Trial], start: pd.Timestamp, end: pd.Timestamp) -> list[Batch]:
    """Trials whose sectors have the same best mixes go together; every other goes alone."""
    groups: defaultdict[object, list[Trial]] = defaultdict(list)
    for trial in trials:
        given = trial.settings
        limits = (given.max_weight, given.max_turnover, given.max_tracking_error)
        separates = given.model == "subset" and given.refine and limits == (None, None, None)
        shared = (given.scaled, given.lookback, given.rebalance, given.solver, trial.offset)
        groups[shared if separates else trial].append(trial)
    return [Batch(tuple(group), start, end) for group in groups.values()]


def run_batch(market: Market, batch: Batch) -> list[tuple[Trial, Outcome]]:
    try:
        books = replay_together(market, batch.trials, batch.start, batch.end)
    except SsdError as error:
        return batch.failed(error)
    return [
        (trial, _outcome(market, book)) for trial, book in zip(batch.trials, books, strict=True)
    ]


def _outcome(market: Market, book: Book) -> Outcome:
    if book.error:
        return _failure(book.error)
    statuses = [decision["status"] for decision in book.decisions]
    if set(statuses) == {"failed"}:
        first = book.decisions[0]
        return Outcome(error=f"Every decision failed. {first['date']:%Y-%m-%d}: {first['notes']}")
    returns = book.returns()
    turnovers = [each["turnover"] for each in book.decisions if not np.isnan(each["turnover"])]
    statistics = paper_statistics(returns, market.risk_free) | {
        "turnover": float(np.mean(turnovers)) if turnovers else np.nan,
        "failed": statuses.count("failed"),
        "relaxed": statuses.count("relaxed"),
    }
    noted = [
        f"{each['date']:%Y-%m-%d}: {each['notes']}" for each in book.decisions if each["notes"]
    ]
    return Outcome(statistics, returns.tolist(), noted)


def _failure(error: BaseException) -> Outcome:
    kind = "" if isinstance(error, SsdError) else f"{type(error).__name__}: "
    return Outcome(error=f"{kind}{error}")


def with_fastest_solver(settings: Settings) -> Settings:
    """HiGHS wherever it gives the same portfolio: on a linear model whose answer is unique."""
    same = settings.max_tracking_error is None and (settings.refine or settings.model == "standard")
    return replace(settings, solver="highs") if same else settings
