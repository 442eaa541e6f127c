"""A replay for each combination of a grid of settings."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import pandas as pd

from zipline_ssd.data.market import Market
from zipline_ssd.data.store import fingerprint
from zipline_ssd.errors import DataError
from zipline_ssd.report.measures.statistics import daily_rates
from zipline_ssd.report.output.figures_as_text import PAPER_STATISTICS
from zipline_ssd.report.output.safe_writing import check_writable, replacing, write_csv
from zipline_ssd.research.replays.book import Trial
from zipline_ssd.research.replays.replay import check_market
from zipline_ssd.research.replays.trials import Outcome, batches
from zipline_ssd.research.replays.workers import run_batches
from zipline_ssd.research.sweeps.combinations import Combination, combinations
from zipline_ssd.research.sweeps.result import Sweep
from zipline_ssd.research.sweeps.saved import SavedTrials
from zipline_ssd.strategy.period import index_returns, market_sessions
from zipline_ssd.strategy.schedule import DateLike
from zipline_ssd.strategy.settings import Settings


def sweep(
    market: Market,
    grid: Mapping[str, Iterable[Any]],
    *,
    out: str | os.PathLike[str] | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    **settings: Any,
) -> Sweep:
    """Replay each combination of ``grid``. One that fails becomes a row with its error.

    Parameters
    ----------
    market
        From :func:`read_market` or :func:`sample_market`.
    grid
        Values by the name of a setting, or of ``offset``: the trading days by which the schedule is
        shifted.
    out
        A folder for ``results.csv`` and ``sweep.html``. Each result is saved there as it finishes,
        and reused by a later sweep with the same data, dates and settings.
    start, end
        All rows cover the same dates: by default, the most that serve every row that can run.
    jobs
        Local processes; -1 for one a core.
    scheduler
        The address of a Dask scheduler, to use its cluster instead.
    progress
        Is told how many of how many trials are done.
    **settings
        Settings that all rows share. Unless ``solver`` is given, HiGHS is used wherever it gives
        the same portfolio as Clarabel.
    """
    check_market(market)
    rows = combinations(grid, settings)
    sessions = _common_sessions(market, rows, start, end)
    benchmark = index_returns(market, sessions)
    trials = list(dict.fromkeys(row.trial for row in rows if row.trial))
    outcomes: dict[Trial, Outcome] = {}
    saved = None
    if out is not None:
        check_writable(Path(out))
        saved = SavedTrials(Path(out) / "trials", fingerprint(market), sessions)
        outcomes = {trial: found for trial in trials if (found := saved.load(trial))}
    reused = len(outcomes)

    report = progress or (lambda done, total: None)
    report(reused, len(trials))
    work = batches((trial for trial in trials if trial not in outcomes), sessions[0], sessions[-1])
    with closing(run_batches(market, work, jobs, scheduler)) as finishing:
        for finished in finishing:
            for trial, outcome in finished:
                outcomes[trial] = outcome
                # A failure is not saved, so that the next sweep tries it again.
                if saved and not outcome.error:
                    saved.save(trial, outcome)
            report(len(outcomes), len(trials))

    found_for = [outcomes[row.trial] if row.trial else Outcome(error=row.error) for row in rows]
    returns = {row: each.returns for row, each in enumerate(found_for) if not each.error}
    result = Sweep(
        table=_table(rows, found_for),
        returns=pd.DataFrame(returns, benchmark.index, dtype=float),
        benchmark=benchmark,
        risk_free=pd.Series(daily_rates(market.risk_free, benchmark.index), benchmark.index),
        varied=tuple(grid),
        reused=reused,
    )
    if out is not None:
        # Matplotlib loads only when there is a page to draw.
        from zipline_ssd.research.sweeps.page import sweep_page

        with replacing(Path(out)) as staging:
            write_csv(result.table, staging / "results.csv", index=False)
            page = sweep_page(result, market, sessions)
            (staging / "sweep.html").write_text(page, encoding="utf-8")
    return result


def _common_sessions(
    market: Market, rows: list[Combination], start: DateLike | None, end: DateLike | None
) -> pd.DatetimeIndex:
    """The dates that serve every row that can run at all; any other becomes an error."""
    periods, errors = [], []
    # Only these settings bear on the dates.
    for lookback, model, limit in dict.fromkeys(
        (row.values["lookback"], row.values["model"], row.values["max_tracking_error"])
        for row in rows
    ):
        settings = Settings(lookback=lookback, model=model, max_tracking_error=limit)
        try:
            periods.append(market_sessions(market, settings, start, end))
        except DataError as error:
            errors.append(error)
    if not periods:
        raise errors[0]
    return min(periods, key=len)


def _table(rows: list[Combination], outcomes: list[Outcome]) -> pd.DataFrame:
    columns = [*PAPER_STATISTICS, "turnover", "failed", "relaxed"]
    figures = pd.DataFrame([each.statistics for each in outcomes], columns=columns, dtype=float)
    return pd.concat(
        [
            pd.DataFrame([row.values for row in rows]),
            figures.astype({"failed": "Int64", "relaxed": "Int64"}),
        ],
        axis=1,
    ).assign(
        warnings=[_warnings(each) for each in outcomes], error=[each.error for each in outcomes]
    )


def _warnings(outcome: Outcome) -> str:
    more = len(outcome.warnings) - 1
    return "".join(outcome.warnings[:1]) + (f" (and {more} more dates)" if more > 0 else "")
