"""The paper's experiments, run on a given market."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, dataclass, replace

import pandas as pd

from zipline_ssd.data.market import Market
from zipline_ssd.data.sector_names import gics_sector
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError, SsdError
from zipline_ssd.report.statistics import PAPER_STATISTICS
from zipline_ssd.research import published
from zipline_ssd.research.replay import Replay, Trial, replay, statistics_on
from zipline_ssd.research.trials import Outcomes, in_batches, study_caveats, with_fastest_solver
from zipline_ssd.research.workers import run_batches
from zipline_ssd.strategy.ranking import Cause
from zipline_ssd.strategy.schedule import findings_from, market_sessions
from zipline_ssd.strategy.settings import Settings

SINGLE_STAGE_RUNS = 12
BANDS = [percent / 100 for percent in range(1, 11)]
MODELS = ("subset", "standard")
STRATEGIES = [(model, scaled) for model in MODELS for scaled in (True, False)]
# By the market index and the number of tickers.
_AUTHORS_DATA = {("SP500", 584): "sp500", ("EW", 49): "ff49"}
_NO_YARDSTICK = "The dates or the index are not the paper's, so its figures are no yardstick."


@dataclass(frozen=True, eq=False)
class Reproduction:
    """``returns`` has a column for each strategy's row of ``table2``; ``headline`` is the first.

    ``mismatch`` says why the published figures that are shown are no yardstick, if they are not.
    """

    market: Market
    settings: Settings
    sessions: pd.DatetimeIndex
    has_published: bool
    table2: pd.DataFrame
    table3: pd.DataFrame
    single_stage: pd.DataFrame
    single_stage_returns: pd.DataFrame
    returns: pd.DataFrame
    headline: Replay
    mismatch: str
    causes: list[Cause]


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
    periods = (market_sessions(market, replace(settings, model=model)) for model in MODELS)
    sessions = max(periods, key=lambda days: days[0])
    same_days = published.FIRST_DAY in sessions and published.LAST_DAY in sessions
    if same_days:
        sessions = sessions[sessions.slice_indexer(published.FIRST_DAY, published.LAST_DAY)]

    def trial(model: str, scaled: bool, band: float = settings.band) -> Trial:
        return Trial(with_fastest_solver(replace(settings, model=model, scaled=scaled, band=band)))

    strategies = [trial(*key) for key in STRATEGIES]
    by_band = {model: [trial(model, True, band) for band in BANDS] for model in MODELS}
    # HiGHS ends at a corner of the optimal set, as the paper's solver does, and Clarabel inside it.
    single = [
        Trial(replace(settings, refine=False, solver=("highs", "clarabel")[seed % 2]), 0, seed)
        for seed in range(SINGLE_STAGE_RUNS)
    ]
    # First, because it shows at once whether this data can run at all.
    headline = replay(market, strategies[0].settings, start=sessions[0], end=sessions[-1])
    wanted = dict.fromkeys([*strategies, *by_band["subset"], *by_band["standard"], *single])
    found = findings_from(market, settings.lookback, sessions[0], sessions[-1])
    outcomes: Outcomes = {}
    with closing(run_batches(market, in_batches(wanted, sessions, found), jobs, None)) as finishing:
        for finished in finishing:
            if errors := [each.error for each in finished.values() if each.error]:
                raise SsdError(errors[0])
            outcomes |= finished
            if progress:
                progress(len(outcomes), len(wanted))

    def statistics(trials: list[Trial]) -> pd.DataFrame:
        return pd.DataFrame([outcomes[each].statistics for each in trials])[list(PAPER_STATISTICS)]

    def returns(trials: list[Trial]) -> pd.DataFrame:
        return pd.DataFrame([outcomes[each].returns for each in trials], columns=sessions[1:]).T

    table2 = statistics(strategies)
    table2.loc[len(table2)] = statistics_on(market, headline.benchmark)
    keys = [*STRATEGIES, ("index", None)]
    table2 = pd.DataFrame(keys, columns=["model", "scaled"]).join(table2)
    summaries = {m: statistics(trials).agg(published.SUMMARIES).T for m, trials in by_band.items()}
    table3 = pd.concat(summaries, names=["model", "statistic"])
    notes = sorted({line for outcome in outcomes.values() for line in outcome.warnings})
    found += [Diagnostic("other", text, own_level="detail") for text in notes]
    mismatch = ""
    if has_published:
        paper = pd.DataFrame(map(published.TABLE_2.get, keys), columns=list(PAPER_STATISTICS))
        table2 = table2.join(paper.add_prefix("paper_"))
        paper = pd.DataFrame(published.TABLE_3, published.SUMMARIES).T
        table3 = table3.join(paper.rename_axis(table3.index.names).add_prefix("paper_"))
        index = table2.iloc[-1]
        if not same_days or round(index["fv"], 2) != index["paper_fv"]:
            mismatch = _NO_YARDSTICK
            found.append(Diagnostic("not-the-papers-market", mismatch))
    table3 = table3.reset_index()
    shape = (market.benchmark.name, market.prices.shape[1])
    for table in (table2, table3):
        table.insert(0, "dataset", _AUTHORS_DATA.get(shape, market.source.name))
    rows, shown = pd.DataFrame([asdict(settings)]), [outcomes[each] for each in strategies]
    return Reproduction(
        market=market,
        settings=settings,
        sessions=sessions,
        has_published=has_published,
        table2=table2,
        table3=table3,
        single_stage=statistics(single).assign(solver=[each.settings.solver for each in single]),
        single_stage_returns=returns(single),
        returns=returns(strategies),
        headline=headline,
        mismatch=mismatch,
        causes=study_caveats(market, sessions, rows, found, shown),
    )
