"""The paper's experiments, run on a given market."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace

import pandas as pd

from zipline_ssd.data.market import Market
from zipline_ssd.data.sector_names import gics_sector
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError, SsdError
from zipline_ssd.report.statistics import PAPER_STATISTICS
from zipline_ssd.research import published
from zipline_ssd.research.replay import Replay, Trial, replay, statistics_on
from zipline_ssd.research.trials import Batch, TrialResult, batches, with_fastest_solver
from zipline_ssd.research.workers import run_batches
from zipline_ssd.strategy.schedule import findings_from, market_sessions
from zipline_ssd.strategy.settings import Settings

SINGLE_STAGE_RUNS = 12
BANDS = [percent / 100 for percent in range(1, 11)]
STRATEGIES = [("subset", True), ("subset", False), ("standard", True), ("standard", False)]


@dataclass(frozen=True, eq=False)
class Reproduction:
    """``returns`` is by the keys of ``STRATEGIES``; ``headline`` is the first of them in full."""

    market: Market
    settings: Settings
    sessions: pd.DatetimeIndex
    has_published: bool
    table2: pd.DataFrame
    table3: pd.DataFrame
    single_stage: pd.DataFrame
    single_stage_returns: pd.DataFrame
    returns: dict[tuple[str, bool], pd.Series]
    headline: Replay
    warnings: list[str]
    outcomes: list[TrialResult]
    doubts: list[Diagnostic]

    @property
    def mismatch(self) -> str | None:
        """Why the published figures that are shown are no yardstick, if they are not."""
        index = self.table2.iloc[-1]
        same_days = tuple(self.sessions[[0, -1]]) == (published.FIRST_DAY, published.LAST_DAY)
        if not self.has_published or (same_days and round(index["fv"], 2) == index["paper_fv"]):
            return None
        return "The dates or the index are not the paper's, so its figures are no yardstick."


def run_reproduction(
    market: Market, jobs: int = 1, progress: Callable[[int, int], None] | None = None
) -> Reproduction:
    if market.subsets.empty:
        raise DataError(
            "The paper's experiments need sectors, and the data has none. Add a sectors table with "
            "the columns ticker, sector."
        )
    # The authors' Fama-French files are known by their equally weighted market.
    fama_french = market.benchmark.name == "EW"
    gics = {gics_sector(name) for name in market.subsets.index} - {None}
    has_published = not fama_french and len(gics) == len(market.subsets)
    settings = Settings(
        lookback=60 if fama_french else 84,
        rebalance=21,
        targets="paper" if has_published else "count",
        on_failure="stop",
    )
    sessions = max(
        (
            market_sessions(market, replace(settings, model=model))
            for model in ("subset", "standard")
        ),
        key=lambda days: days[0],
    )
    if published.FIRST_DAY in sessions and published.LAST_DAY in sessions:
        sessions = sessions[sessions.slice_indexer(published.FIRST_DAY, published.LAST_DAY)]

    def trial(model: str, scaled: bool, band: float = settings.band) -> Trial:
        return Trial(with_fastest_solver(replace(settings, model=model, scaled=scaled, band=band)))

    strategies = {key: trial(*key) for key in STRATEGIES}
    by_band = {
        model: [trial(model, True, band) for band in BANDS] for model in ("subset", "standard")
    }
    # HiGHS ends at a corner of the optimal set, as the paper's solver does, and Clarabel inside it.
    single = [
        Trial(replace(settings, refine=False, solver=("highs", "clarabel")[seed % 2]), 0, seed)
        for seed in range(SINGLE_STAGE_RUNS)
    ]
    # First, because it shows at once whether this data can run at all.
    headline = replay(market, trial("subset", True).settings, start=sessions[0], end=sessions[-1])
    wanted = [*strategies.values(), *by_band["subset"], *by_band["standard"], *single]
    doubts = findings_from(market, settings.lookback, sessions[0], sessions[-1])
    work = batches(dict.fromkeys(wanted), sessions[0], sessions[-1], doubts)
    outcomes = _run_all(market, work, jobs, progress)

    def statistics(trials: list[Trial]) -> pd.DataFrame:
        return pd.DataFrame([outcomes[each].statistics for each in trials])[list(PAPER_STATISTICS)]

    days, shape = sessions[1:], (market.benchmark.name, market.prices.shape[1])
    dataset = {("SP500", 584): "sp500", ("EW", 49): "ff49"}.get(shape, market.source.name)
    table2 = statistics(list(strategies.values()))
    table2.loc[len(table2)] = statistics_on(market, headline.benchmark)
    keys = [*STRATEGIES, ("index", None)]
    table2 = pd.DataFrame(keys, columns=["model", "scaled"]).join(table2)
    summaries = {m: statistics(trials).agg(published.SUMMARIES).T for m, trials in by_band.items()}
    table3 = pd.concat(summaries, names=["model", "statistic"])
    if has_published:
        paper = pd.DataFrame([published.TABLE_2[key] for key in keys])
        table2 = table2.join(paper.add_prefix("paper_"))
        paper = pd.DataFrame(published.TABLE_3, published.SUMMARIES).T
        table3 = table3.join(paper.rename_axis(table3.index.names).add_prefix("paper_"))
    table3 = table3.reset_index()
    for table in (table2, table3):
        table.insert(0, "dataset", dataset)
    return Reproduction(
        market=market,
        settings=settings,
        sessions=sessions,
        has_published=has_published,
        table2=table2,
        table3=table3,
        single_stage=statistics(single).assign(solver=[each.settings.solver for each in single]),
        single_stage_returns=pd.DataFrame(
            [outcomes[each].returns for each in single], columns=days
        ).T,
        returns={key: pd.Series(outcomes[each].returns, days) for key, each in strategies.items()},
        headline=headline,
        warnings=sorted({line for outcome in outcomes.values() for line in outcome.warnings}),
        outcomes=[outcomes[each] for each in strategies.values()],
        doubts=doubts,
    )


def _run_all(
    market: Market,
    work: list[Batch],
    jobs: int,
    progress: Callable[[int, int], None] | None,
) -> dict[Trial, TrialResult]:
    outcomes: dict[Trial, TrialResult] = {}
    with closing(run_batches(market, work, jobs, None)) as finishing:
        for finished in finishing:
            for _, outcome in finished:
                if outcome.error:
                    raise SsdError(outcome.error)
            outcomes.update(finished)
            if progress:
                progress(len(outcomes), sum(len(batch.trials) for batch in work))
    return outcomes
