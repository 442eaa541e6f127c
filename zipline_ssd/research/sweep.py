"""A replay for each combination of a grid of settings."""

import math
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from itertools import product
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd

from zipline_ssd.data.market import DateLike, Market, check_market
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError, SsdWarning
from zipline_ssd.report.caveats import warnings_table
from zipline_ssd.report.statistics import PAPER_STATISTICS, daily_rates, relative_statistics
from zipline_ssd.research.replay import Trial
from zipline_ssd.research.saved_trials import SavedTrials, searched_otherwise
from zipline_ssd.research.sweep_result import RELATIVE_STATISTICS, Sweep
from zipline_ssd.research.trials import (
    Outcomes,
    TrialResult,
    in_batches,
    study_caveats,
    with_fastest_solver,
)
from zipline_ssd.research.workers import run_batches
from zipline_ssd.safe_writing import check_writable, replacing, write_csv
from zipline_ssd.strategy.schedule import findings_from, index_returns, market_sessions
from zipline_ssd.strategy.settings import Settings, check_names
from zipline_ssd.text import some_of
from zipline_ssd.version import __version__
from zipline_ssd.year import sessions_a_year

_OF_PLACEBOS = ["placebo", "placebo_of"]
MOST_COMBINATIONS = 100_000


@dataclass(frozen=True)
class Combination:
    """Every setting and the offset; and the trial, or why these values cannot go together."""

    values: dict[str, Any]
    trial: Trial | None
    error: str = ""


def sweep(
    market: Market,
    grid: Mapping[str, Iterable[Any]] | None = None,
    *,
    placebos: int = 0,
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
    placebos
        Repeat each combination so many times with a seeded signal of noise, which has its costs
        and tilts and no information.
    out
        A folder for ``results.csv``, ``warnings.csv`` and ``sweep.html``. Each result is saved
        there as it finishes, and reused by a later sweep with the same data, dates and settings.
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
    rows = _combinations(grid or {}, settings, placebos)
    sessions = _common_sessions(market, rows, start, end)
    benchmark = index_returns(market, sessions)
    trials = list(dict.fromkeys(row.trial for row in rows if row.trial))
    outcomes: Outcomes = {}
    saved = None
    if out is not None:
        out = Path(out).expanduser()
        check_writable(out)
        saved = SavedTrials(out / "trials", market, sessions)
        outcomes = {trial: found for trial in trials if (found := saved.load(trial))}
    reused, releases = len(outcomes), saved.releases if saved else {}
    versions = [releases.get(row.trial, __version__) if row.trial else __version__ for row in rows]
    history = list(_from_other_releases(rows, versions, saved.outdated)) if saved else []
    for caveat in history:
        warnings.warn(caveat.text, SsdWarning, stacklevel=2)

    report = progress or (lambda done, total: None)
    report(reused, len(trials))
    lookback = max(row.values["lookback"] for row in rows)
    doubts = findings_from(market, lookback, sessions[0], sessions[-1])
    work = in_batches((trial for trial in trials if trial not in outcomes), sessions, doubts)
    with closing(run_batches(market, work, jobs, scheduler)) as finishing:
        for finished in finishing:
            outcomes |= finished
            for trial, outcome in finished.items():
                # A failure is not saved, so that the next sweep tries it again.
                if saved and not outcome.error:
                    saved.save(trial, outcome)
            report(len(outcomes), len(trials))

    found_for = [outcomes[row.trial] if row.trial else TrialResult(error=row.error) for row in rows]
    real = found_for[: sum("placebo" not in row.values for row in rows)]
    returns = {row: each.returns for row, each in enumerate(real) if not each.error}
    year = sessions_a_year(market.calendar)
    table = _table(rows, found_for, benchmark, year).assign(version=versions)
    result = Sweep(
        table=table.iloc[: len(real)].drop(columns=_OF_PLACEBOS, errors="ignore"),
        returns=pd.DataFrame(returns, benchmark.index, dtype=float),
        benchmark=benchmark,
        risk_free=pd.Series(daily_rates(market.risk_free, benchmark.index, year), benchmark.index),
        varied=tuple(grid or ()),
        reused=reused,
        _year=year,
        warnings=study_caveats(market, sessions, table, [*doubts, *history], real),
        placebos=table.iloc[len(real) :],
    )
    if out is not None:
        # Matplotlib loads only when there is a page to draw.
        from zipline_ssd.research.sweep_page import sweep_page

        with replacing(out) as staging:
            write_csv(table, staging / "results.csv", index=False)
            write_csv(warnings_table(result.warnings), staging / "warnings.csv", index=False)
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


def _from_other_releases(
    rows: list[Combination], versions: list[str], outdated: set[Trial]
) -> Iterator[Diagnostic]:
    for release in dict.fromkeys(each for each in versions if each != __version__):
        numbers = [number for number, each in enumerate(versions, 1) if each == release]
        searched = [k for k in numbers if searched_otherwise(rows[k - 1].values, release)]
        reused = f"These rows were computed by zipline-ssd {release}, and are reused"
        if alike := [number for number in numbers if number not in searched]:
            text = f"{reused} because {__version__} decides in the same way: {some_of(alike, 10)}."
            yield Diagnostic("rows-from-another-release", text)
        if searched:
            yield Diagnostic(
                "rows-from-another-release",
                f"{reused}, though {__version__}'s search may choose other portfolios within "
                f"their limits: {some_of(searched, 10)}.",
                own_remedy="To compare them with newer rows, sweep into a new folder.",
            )
    if numbers := [number for number, row in enumerate(rows, 1) if row.trial in outdated]:
        yield Diagnostic(
            "rows-computed-again",
            f"An earlier release saved these rows with other sector targets, or another week or "
            f"year, so {__version__} computes them again: {some_of(numbers, 10)}.",
        )


def _table(
    rows: list[Combination], outcomes: list[TrialResult], benchmark: pd.Series, year: int
) -> pd.DataFrame:
    def statistics(outcome: TrialResult) -> dict[str, float]:
        if outcome.error:
            return {}
        returns = pd.Series(outcome.returns, benchmark.index)
        return relative_statistics(returns, benchmark, None, year) | outcome.statistics

    columns = [*PAPER_STATISTICS, "turnover", "failed", "relaxed", *RELATIVE_STATISTICS]
    figures = pd.DataFrame(map(statistics, outcomes), columns=columns, dtype=float)
    values = pd.DataFrame([row.values for row in rows])
    values = values.astype(dict.fromkeys(values.columns.intersection(_OF_PLACEBOS), "Int64"))
    values["exclude"] = [each and ",".join(each) for each in values["exclude"]]
    return values.join(figures.astype({"failed": "Int64", "relaxed": "Int64"})).assign(
        warnings=[_warnings(each) for each in outcomes], error=[each.error for each in outcomes]
    )


def _warnings(outcome: TrialResult) -> str:
    more = len(outcome.warnings) - 1
    return "".join(outcome.warnings[:1]) + (f" (and {more} more dates)" if more > 0 else "")


def _combinations(
    grid: Mapping[str, Iterable[Any]], fixed: Mapping[str, Any], placebos: int = 0
) -> list[Combination]:
    """Each combination of ``grid``, the last name varying fastest. A bad value raises at once.

    After them come the ``placebos`` of each that can run, seeded from 1.
    """
    if isinstance(placebos, bool) or not isinstance(placebos, Integral) or placebos < 0:
        raise DataError(f"placebos cannot be {placebos!r}. Give a whole number, such as 19.")
    check_names([*grid, *fixed], also=["offset"])
    for name in grid.keys() & fixed.keys():
        raise DataError(f"{name} is both fixed and in the grid. Give it in one place.")
    axes = {name: [_parsed(name, value)] for name, value in fixed.items()}
    for name, values in grid.items():
        several = isinstance(values, Iterable) and not isinstance(values, str)
        axes[name] = list(
            dict.fromkeys(_parsed(name, v) for v in (values if several else [values]))
        )
        if not axes[name]:
            raise DataError(f"The grid has no values for {name}. Give at least one.")
    if (size := math.prod(map(len, axes.values())) * (1 + placebos)) > MOST_COMBINATIONS:
        raise DataError(
            f"The grid has {size:,} combinations, and a sweep takes {MOST_COMBINATIONS:,}. "
            "Split it into several sweeps."
        )
    rows = [_combination(dict(zip(axes, each, strict=True))) for each in product(*axes.values())]
    return rows + [
        Combination(
            row.values | {"placebo": seed, "placebo_of": number},
            # Noise replaces any signal, so rows that differ only in theirs share their placebos.
            replace(row.trial, settings=replace(row.trial.settings, signal="none"), placebo=seed),
        )
        for number, row in enumerate(rows, 1)
        if row.trial
        for seed in range(1, placebos + 1)
    ]


def _parsed(name: str, value: Any) -> Any:
    if name != "offset":
        return getattr(Settings(**{name: value}), name)
    try:
        return int(str(value))
    except ValueError:
        raise DataError(
            f"offset cannot be {value!r}. Give a whole number of trading days."
        ) from None


def _combination(values: dict[str, Any]) -> Combination:
    offset = values.pop("offset", 0)
    try:
        settings = Settings(**values)
    except DataError as error:
        return Combination(asdict(Settings()) | values | {"offset": offset}, None, str(error))
    if "solver" not in values:
        settings = with_fastest_solver(settings)
    return Combination(asdict(settings) | {"offset": offset}, Trial(settings, offset))
