"""The tear sheet: a run's statistics, charts and assumptions on one page."""

from collections import Counter
from typing import Any

import empyrical
import numpy as np
import pandas as pd

from zipline_ssd.report import charts
from zipline_ssd.report.attribution import Attribution
from zipline_ssd.report.charts import chart, panels
from zipline_ssd.report.pages import house_style, render
from zipline_ssd.report.run import Run
from zipline_ssd.report.sectors import (
    BASIS_POINTS,
    MARGIN_ACCURACY,
    Sector,
    latest_sectors,
    weakest,
)
from zipline_ssd.report.significance import bootstrap_intervals, verdict
from zipline_ssd.report.statistics import (
    PAPER_STATISTICS,
    daily_rates,
    deepest_drawdowns,
    growth_of,
    tail_differences,
)
from zipline_ssd.report.tracking import (
    read_active_weights,
    read_budget,
    read_signal,
    signal_sentence,
)
from zipline_ssd.strategy.ranking import Cause
from zipline_ssd.strategy.settings import limits_in_words
from zipline_ssd.text import counted, number, some_of

_TOP_HOLDINGS = 10
_TOP_DRAWDOWNS = 5
# The tables list every sector; only the largest get charts, which take time and pages.
_MOST_CHARTED = 24
# A tail difference this small, a year, is a tie and no shortfall.
_LEVEL = 1e-6
# Other income below this share of the portfolio is only the small change from splits.
_NOTICEABLE_INCOME = 1e-4
_TARGETS = {
    "paper": "the paper's Table 1",
    "implied": "implied by the indices' past levels",
    "index": "each sector's part of the index's weights",
    "data and index": "the data's own where given, else from the index's weights",
    "count": "each sector's share of the eligible stocks",
    "data": "the data's own",
    "data and implied": "the data's own where given, else implied by the indices",
    "data and count": "the data's own where given, else by number of stocks",
}


@house_style()
def tearsheet(
    run: Run, sectors: list[Sector], causes: list[Cause], attribution: Attribution
) -> str:
    """The page, as HTML that needs no other file."""
    growth = growth_of(run.both, run.sessions[0])
    intervals = (
        bootstrap_intervals(run.returns, run.benchmark, run.risk_free, year=run.year)
        if run.traded
        else None
    )
    index = run.facts["benchmark"]
    return render(
        "zipline_ssd.report",
        "tearsheet.html",
        run=run,
        index=index,
        labels=PAPER_STATISTICS,
        trading=_trading(run),
        causes=causes,
        attribution=attribution,
        attribution_chart=chart(charts.parts, attribution.by_part, height=3.2),
        assumptions=assumptions(run),
        intervals=intervals,
        verdict=verdict(intervals) if run.traded else "Nothing was bought, so there is no test.",
        growth_chart=chart(charts.pair, growth, index, height=2.0),
        relative_chart=chart(charts.relative, growth, height=2.0),
        drawdown_chart=chart(charts.percent_pair, growth / growth.cummax() - 1, index),
        drawdowns=deepest_drawdowns(growth["strategy"], _TOP_DRAWDOWNS),
        rolling=_rolling(run),
        calendar=_calendar(run),
        holdings=_holdings(run) if run.traded else None,
        budget=_budget(run),
        active=_active_weights(run),
        signal=_signal(run),
        sectors=_sectors(run, sectors),
        dominance=_dominance(run, sectors),
    )


def _trading(run: Run) -> dict[str, float]:
    years = len(run.returns) / run.year
    rebalances = sum(record["turnover"] > 0 for record in run.decisions.values())
    return {
        "turnover_a_year": run.turnover / years,
        "turnover_a_rebalance": run.turnover / rebalances if rebalances else np.nan,
        "costs": run.commissions.sum(),
        "costs_a_year": run.as_return(run.commissions).sum() / years,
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


def _holdings(run: Run) -> dict[str, Any]:
    weights = run.weights
    counts = (weights != 0).sum(axis=1)
    counts = counts[counts.cummax() > 0]
    return {
        "top": weights[weights.mean().nlargest(_TOP_HOLDINGS).index],
        "sectors": latest_sectors(run),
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
    if (active := read_active_weights(run)) is None:
        return None
    return active._asdict() | {
        "chart": chart(charts.active_share, active.shares, run.sessions),
        "ineligible": run.by_decision("index_ineligible").mean(),
        "latest": run.decisions[active.shares.index[-1]],
        # Formats 1 and 2 recorded neither.
        "tilts": {
            name: _by_decision(run, values, run.settings.get(f"max_active_{name}"))
            for name in ("beta", "size")
            if len(values := run.by_decision(f"active_{name}").dropna())
        },
    }


def _signal(run: Run) -> dict[str, Any] | None:
    if (signal := read_signal(run)).empty:
        return None
    found = signal["rank_correlation"].dropna()
    return {"sentence": signal_sentence(signal), "chart": len(found) and _by_decision(run, found)}


def _by_decision(run: Run, values: pd.Series, limit: float | None = None) -> str:
    return chart(charts.by_decision, values, limit, run.sessions, height=2.2)


def _sectors(run: Run, sectors: list[Sector]) -> dict[str, Any] | None:
    """Exposures against their bounds, and each sector's stocks against its index."""
    if not (sectors and run.traded):
        return None
    targets = run.by_sector("targets")
    # Only a solved decision has exposures, so a sector may have none.
    planned = [
        run.by_sector(field).reindex_like(targets) for field in ("exposures", "lower", "upper")
    ]
    charted = sectors[:_MOST_CHARTED]
    income = run.as_return(run.income).sum()

    def growth(returns: pd.DataFrame) -> pd.DataFrame:
        return growth_of(returns, run.sessions[run.sessions.get_loc(returns.index[0]) - 1])

    exposures = {
        each.name: (each.exposure, *(table[each.name] for table in planned)) for each in charted
    }
    growths = {each.name: (growth(each.returns),) for each in charted if each.comparable}
    return {
        "rows": [
            {
                "name": each.name,
                "index": run.facts["sector_indices"].get(each.name),
                "target": targets[each.name].mean(),
                "exposure": each.exposure.mean(),
                "days": len(each.returns),
                "strategy": empyrical.cum_returns_final(each.returns["strategy"]),
                "benchmark": empyrical.cum_returns_final(each.returns.get("benchmark", ())),
            }
            for each in sectors
        ],
        "exposures": panels(charts.exposure, exposures),
        "growth": panels(charts.sector_growth, growths),
        "uncharted": len(sectors) - len(charted),
        "income": income if abs(income) > _NOTICEABLE_INCOME else None,
    }


def _dominance(run: Run, sectors: list[Sector]) -> dict[str, Any] | None:
    """The margins that the optimiser found, and whether dominance held in the returns after."""
    margins = run.by_sector("margins")
    least = margins.min(axis=1).dropna()
    if least.empty:
        return None
    whole = tail_differences(run.returns, run.benchmark, run.year)
    section = {
        "solved": len(least),
        "dominant": int((least >= -MARGIN_ACCURACY).sum()),
        "margin_chart": chart(charts.margins, margins, run.sessions, height=3.0),
        "whole": _survival(whole),
        "whole_chart": chart(charts.tails, whole, height=3.0),
    }
    if run.settings["model"] != "subset":
        return section | {"rows": []}
    curves = {
        each.name: tail_differences(each.returns["strategy"], each.returns["benchmark"], run.year)
        for each in sectors
        if each.comparable
    }
    small = {name: (curve, True) for name, curve in list(curves.items())[:_MOST_CHARTED]}
    is_weakest = weakest(margins)
    times = is_weakest.sum().sort_values(ascending=False, kind="stable")
    shown = is_weakest[times.index[times > 0][:_MOST_CHARTED]]
    height = max(0.5 + 0.22 * shown.shape[1], 3.0)
    return section | {
        "weakest_chart": chart(charts.weakest_sectors, shown, run.sessions, height=height),
        "curves": panels(charts.tails, small),
        "rows": [
            {
                "name": each.name,
                "margin": BASIS_POINTS * margins[each.name].median(),
                "weakest": times[each.name],
                "survival": _survival(curves[each.name]) if each.name in curves else None,
            }
            for each in sectors
            if each.name in margins
        ],
    }


def _survival(differences: pd.Series) -> dict[str, Any]:
    holds = differences >= -_LEVEL
    return {"dominates": bool(holds.all()), "tails": len(holds), "behind": int((~holds).sum())}


def assumptions(run: Run) -> dict[str, str]:
    """A line for each thing that the figures depend on."""
    facts, settings = run.facts, run.settings
    source = facts["source"]
    first, last = run.sessions[[0, -1]].strftime("%Y-%m-%d")
    schedule = settings["rebalance"]
    if isinstance(schedule, int):
        schedule = f"every {counted(schedule, 'session')}"
    stages = ""
    if settings["model"] == "subset":
        stages = "two stages, " if settings["refine"] else "one stage, "
    signal = " and a signal" * any(record.get("signal") for record in run.decisions.values())
    limits = limits_in_words(settings)
    if excluded := settings.get("exclude"):
        limits.append(f"never {some_of(excluded, 20)}")
    if run.cash_buffer:
        limits.append(f"a cash buffer of {100 * run.cash_buffer:g}%")
    return {
        "Data": f"{source['name']}{' (synthetic)' if source['synthetic'] else ''}; index "
        f"{facts['benchmark']}; calendar {facts['calendar']}",
        "Dates": f"{first} to {last}, {counted(len(run.returns), 'daily return')}",
        "Model": f"{settings['model']} SSD, {'scaled' if settings['scaled'] else 'unscaled'} "
        f"tails, {stages}the last {settings['lookback']} returns{signal}; "
        f"solver {settings['solver']}",
        "Decisions": f"{len(run.decisions):,}, {schedule}; starting capital "
        f"{number(run.value.iloc[0], 0)}, in whole shares",
        "Targets": _targets(run),
        "Limits": "; ".join(limits) or "none in the settings",
        "Fills": _fills(run),
        "Costs": _costs(run),
        "Versions": ", ".join(f"{name} {version}" for name, version in facts["versions"].items()),
    }


def _targets(run: Run) -> str:
    methods = Counter(record["targets_method"] for record in run.decisions.values())
    if set(methods) == {"none"}:
        return "none: the data has no sectors"
    used = [
        _TARGETS.get(method, method)
        + (f" ({counted(times, 'decision')})" if len(methods) > 1 else "")
        for method, times in methods.most_common()
    ]
    band, targets = run.settings["band"], run.by_sector("targets")
    overridden = any(
        ((run.by_sector(field) - (factor * targets).clip(0, 1)).abs() > 1e-12).any(axis=None)
        for field, factor in (("lower", 1 - band), ("upper", 1 + band))
    )
    own = ", or the data's own bounds where given" if overridden else ""
    return f"{'; '.join(used)}; band \u00b1{100 * band:g}% of each target{own}"


def _fills(run: Run) -> str:
    if model := run.facts["own_slippage"]:
        return f"from the next session, by the algorithm's own {model} model"
    return "at the close of the decision" if run.same_close else "at the close after the decision"


def _costs(run: Run) -> str:
    if model := run.facts["own_commission"]:
        return f"the algorithm's own {model} commission model"
    rate = run.settings["cost_bps"]
    return f"{rate:g} bp of each purchase and sale" if rate else "no commission"
