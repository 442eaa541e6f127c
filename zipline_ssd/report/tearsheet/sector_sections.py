"""What the tear sheet shows of sectors, margins and dominance."""

from typing import Any

import empyrical
import pandas as pd

from zipline_ssd.report.measures.positions import Positions, other_income
from zipline_ssd.report.measures.run import Run
from zipline_ssd.report.measures.sectors import BASIS_POINTS, MARGIN_ACCURACY, Sector, weakest
from zipline_ssd.report.measures.statistics import tail_differences
from zipline_ssd.report.tearsheet import charts
from zipline_ssd.report.tearsheet.charts import growth_of
from zipline_ssd.report.tearsheet.frames import chart, panels

# The tables list every sector; only the largest get charts, which take time and pages.
_MOST_CHARTED = 24
# A tail difference this small, a year, is a tie and no shortfall.
_LEVEL = 1e-6
# Other income below this share of the portfolio is only the small change from splits.
_NOTICEABLE_INCOME = 1e-4


def sector_section(run: Run, holdings: Positions, sectors: list[Sector]) -> dict[str, Any] | None:
    """Exposures against their bounds, and each sector's stocks against its index."""
    if not (sectors and run.traded):
        return None
    targets = run.by_sector("targets")
    # Only a solved decision has exposures, so a sector may have none.
    planned = [
        run.by_sector(field).reindex_like(targets) for field in ("exposures", "lower", "upper")
    ]
    charted = sectors[:_MOST_CHARTED]
    income = other_income(run, holdings)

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


def dominance_section(run: Run, sectors: list[Sector]) -> dict[str, Any] | None:
    """The margins that the optimiser found, and whether dominance held in the returns after."""
    margins = run.by_sector("margins")
    least = margins.min(axis=1).dropna()
    if least.empty:
        return None
    by_sector = run.settings["model"] == "subset"
    is_weakest = weakest(margins)
    curves = {
        each.name: tail_differences(each.returns["strategy"], each.returns["benchmark"], run.year)
        for each in sectors
        if each.comparable
    }
    whole = tail_differences(run.returns, run.benchmark, run.year)
    section: dict[str, Any] = {
        "solved": len(least),
        "dominant": int((least >= -MARGIN_ACCURACY).sum()),
        "margin_chart": chart(charts.margins, margins, run.sessions, height=3.0),
        "whole": _survival(whole),
        "whole_chart": chart(charts.tails, whole, height=3.0),
        "weakest_chart": None,
        "rows": [],
        "curves": {},
    }
    if by_sector:
        times = is_weakest.sum().sort_values(ascending=False, kind="stable")
        shown = is_weakest[times.index[times > 0][:_MOST_CHARTED]]
        height = max(0.5 + 0.22 * shown.shape[1], 3.0)
        section["weakest_chart"] = chart(charts.weakest_sectors, shown, run.sessions, height=height)
        section["rows"] = [
            {
                "name": each.name,
                "margin": BASIS_POINTS * margins[each.name].median(),
                "weakest": times[each.name],
                "survival": _survival(curves[each.name]) if each.name in curves else None,
            }
            for each in sectors
            if each.name in margins
        ]
        small = {name: (curve, True) for name, curve in list(curves.items())[:_MOST_CHARTED]}
        section["curves"] = panels(charts.tails, small)
    return section


def _survival(differences: pd.Series) -> dict[str, Any]:
    holds = differences >= -_LEVEL
    return {"dominates": bool(holds.all()), "tails": len(holds), "behind": int((~holds).sum())}
