"""The tear sheet: a run's statistics, charts and assumptions on one page."""

from typing import Any

import empyrical
import numpy as np
import pandas as pd

from zipline_ssd.report.measures.assumptions import assumptions
from zipline_ssd.report.measures.positions import Positions, held_weights, turnover
from zipline_ssd.report.measures.review import Review
from zipline_ssd.report.measures.run import Run
from zipline_ssd.report.measures.sectors import latest_sectors
from zipline_ssd.report.measures.significance import bootstrap_intervals, verdict
from zipline_ssd.report.measures.statistics import (
    daily_rates,
    deepest_drawdowns,
    relative_statistics,
)
from zipline_ssd.report.measures.tracking import (
    read_active_weights,
    read_budget,
    read_signal,
    signal_sentence,
)
from zipline_ssd.report.output.figures_as_text import PAPER_STATISTICS
from zipline_ssd.report.output.html_pages import render
from zipline_ssd.report.output.plotting import house_style
from zipline_ssd.report.tearsheet import charts
from zipline_ssd.report.tearsheet.charts import growth_of
from zipline_ssd.report.tearsheet.frames import chart
from zipline_ssd.report.tearsheet.sector_sections import dominance_section, sector_section

_TOP_HOLDINGS = 10
_TOP_DRAWDOWNS = 5


@house_style()
def tearsheet(review: Review) -> str:
    """The page, as HTML that needs no other file."""
    run, holdings, sectors, causes, attribution = review
    growth = growth_of(run.both, run.sessions[0])
    intervals = (
        bootstrap_intervals(run.returns, run.benchmark, run.risk_free, year=run.year)
        if run.traded
        else None
    )
    index = run.facts["benchmark"]
    return render(
        "zipline_ssd.report.tearsheet",
        "tearsheet.html",
        run=run,
        index=index,
        labels=PAPER_STATISTICS,
        relative=relative_statistics(run.returns, run.benchmark, run.risk_free, run.year),
        trading=_trading(run, holdings),
        causes=causes,
        attribution=attribution,
        attribution_chart=chart(charts.parts, attribution.by_part, height=3.2),
        assumptions=assumptions(run),
        intervals=intervals,
        verdict=verdict(intervals) if run.traded else "Nothing was bought, so there is no test.",
        growth_chart=chart(charts.pair, growth, index, height=2.0),
        relative_chart=chart(charts.relative, growth, height=2.0),
        drawdowns=_drawdowns(run, growth),
        rolling=_rolling(run),
        calendar=_calendar(run),
        holdings=_holdings(run, holdings) if run.traded else None,
        budget=_budget(run),
        active=_active_weights(run),
        signal=_signal(run),
        sectors=sector_section(run, holdings, sectors),
        dominance=dominance_section(run, sectors),
    )


def _trading(run: Run, holdings: Positions) -> dict[str, float]:
    years = len(run.returns) / run.year
    traded = turnover(run, holdings)
    rebalances = sum(record["turnover"] > 0 for record in run.decisions.values())
    return {
        "turnover_a_year": traded / years,
        "turnover_a_rebalance": traded / rebalances if rebalances else np.nan,
        "costs": run.commissions.sum(),
        "costs_a_year": (run.commissions / run.days["portfolio_value"].shift()).sum() / years,
    }


def _drawdowns(run: Run, growth: pd.DataFrame) -> dict[str, Any]:
    return {
        "chart": chart(charts.percent_pair, growth / growth.cummax() - 1, run.facts["benchmark"]),
        "worst": deepest_drawdowns(growth["strategy"], _TOP_DRAWDOWNS),
    }


def _window(run: Run) -> int | None:
    """Half a year, as in pyfolio, or a month for a short run."""
    windows = (run.year // 2, run.year // 12)
    return next((days for days in windows if len(run.returns) >= 2 * days), None)


def _rolling(run: Run) -> dict[str, Any] | None:
    window = _window(run)
    if window is None:
        return None
    excess = run.both.sub(daily_rates(run.risk_free, run.returns.index, run.year), axis=0)
    volatility = run.both.rolling(window).std() * np.sqrt(run.year)
    sharpe = excess.rolling(window).mean() / excess.rolling(window).std() * np.sqrt(run.year)
    index = run.facts["benchmark"]
    return {
        "window": window,
        "sharpe": chart(charts.pair, sharpe.where(volatility > 0), index),
        "volatility": chart(charts.percent_pair, volatility, index),
    }


def _calendar(run: Run) -> dict[str, Any]:
    years = run.both.apply(empyrical.aggregate_returns, convert_to="yearly")
    months = empyrical.aggregate_returns(run.returns, "monthly").unstack()
    return {
        "chart": chart(charts.yearly, years, run.facts["benchmark"]) if len(years) > 1 else None,
        "years": years,
        "months": months.reindex(columns=range(1, 13)),
    }


def _holdings(run: Run, holdings: Positions) -> dict[str, Any]:
    weights = held_weights(run, holdings)
    sectors = latest_sectors(run)
    counts = (weights != 0).sum(axis=1)
    counts = counts[counts.cummax() > 0]
    top = [
        {
            "ticker": ticker,
            "sectors": ", ".join(sectors.get(ticker, ())),
            "mean": mean,
            "peak": weights[ticker].max(),
            "last": weights[ticker].iloc[-1],
        }
        for ticker, mean in weights.mean().nlargest(_TOP_HOLDINGS).items()
    ]
    return {
        "top": top,
        "ever": weights.shape[1],
        "median": counts.median(),
        "chart": chart(charts.stock_count, counts, height=3.0),
    }


def _budget(run: Run) -> dict[str, Any] | None:
    budget = read_budget(run)
    if budget is None:
        return None
    window, active = _window(run), run.returns - run.benchmark
    realised = active.rolling(window).std() * np.sqrt(run.year) if window else None
    lines = (budget.asked, budget.forecasts, realised, run.sessions)
    return budget._asdict() | {"window": window, "chart": chart(charts.budget, *lines)}


def _active_weights(run: Run) -> dict[str, Any] | None:
    active = read_active_weights(run)
    if active is None:
        return None
    drawn = chart(charts.active_share, active.shares, run.sessions)
    tilts = {
        name: _by_decision(run, values, run.settings.get(f"max_active_{name}"))
        for name, values in (("beta", active.beta), ("size", active.size))
        if len(values)
    }
    return active._asdict() | {"chart": drawn, "tilts": tilts}


def _signal(run: Run) -> dict[str, Any] | None:
    if (signal := read_signal(run)).empty:
        return None
    found = signal["rank_correlation"].dropna()
    return {"sentence": signal_sentence(signal), "chart": len(found) and _by_decision(run, found)}


def _by_decision(run: Run, values: pd.Series, limit: float | None = None) -> str:
    return chart(charts.by_decision, values, limit, run.sessions, height=2.2)
