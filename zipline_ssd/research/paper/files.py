"""A reproduction's tables, figures and page."""

from dataclasses import asdict
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.report.output.figures_as_text import PAPER_STATISTICS, number
from zipline_ssd.report.output.html_pages import render
from zipline_ssd.report.output.plotting import data_uri, png_bytes
from zipline_ssd.research.paper import published
from zipline_ssd.research.paper.charts import (
    exposure_chart,
    fan_chart,
    growth,
    range_chart,
    strategies_chart,
)
from zipline_ssd.research.paper.reproduction import Reproduction
from zipline_ssd.research.replays.study_caveats import study_caveats
from zipline_ssd.safe_writing import replacing, write_csv


def write_reproduction(result: Reproduction, out: Path) -> Path:
    """Write the files into ``out``. Returns the page's path."""
    figures = [*_growth_figures(result), exposure_chart(_daily_exposures(result))]
    with replacing(out) as staging:
        write_csv(result.table2, staging / "table2.csv", index=False)
        write_csv(result.table3, staging / "table3.csv", index=False)
        write_csv(result.single_stage.rename_axis("seed"), staging / "single_stage.csv")
        for place, figure in enumerate(figures, 1):
            (staging / f"figure{place}.png").write_bytes(png_bytes(figure))
        (staging / "reproduction.html").write_text(_page(result, figures), encoding="utf-8")
    return out / "reproduction.html"


def table2_cells(result: Reproduction) -> pd.DataFrame:
    """Table 2 as text, each published row beneath ours."""
    rows = {}
    for row in result.table2.to_dict("records"):
        name = _name(row["model"], row["scaled"])
        rows[name] = [number(row[statistic]) for statistic in PAPER_STATISTICS]
        if result.has_published:
            rows[f"{name}, published"] = [number(row[f"paper_{each}"]) for each in PAPER_STATISTICS]
    return pd.DataFrame(rows, list(PAPER_STATISTICS)).T


def _name(model: str, scaled: bool | None) -> str:
    return model if scaled is None else f"{model}, {'scaled' if scaled else 'unscaled'}"


def _growth_figures(result: Reproduction) -> list[Figure]:
    start = result.sessions[0]
    index = growth(result.headline.benchmark, start)
    curves = {key: growth(returns, start) for key, returns in result.returns.items()}
    finals = {_name(*key): published.TABLE_2[key]["fv"] for key in curves if result.has_published}
    # As in the paper, both figures have the same scale.
    values = pd.concat([index, *curves.values(), pd.Series([1.0, *finals.values()])])
    limits = (0.95 * values.min(), 1.05 * values.max())
    return [
        strategies_chart(
            {_name(*key): curve for key, curve in curves.items() if key[0] == model},
            index,
            finals,
            limits,
        )
        for model in ("subset", "standard")
    ]


def _daily_exposures(result: Reproduction) -> pd.DataFrame:
    """Each sector's share of scaled subset SSD's holdings, as they drift between decisions."""
    market, weights = result.market, result.headline.weights
    prices = market.prices[weights.columns].ffill().loc[result.sessions]
    shares = (weights / prices.loc[weights.index]).fillna(0.0)
    values = (shares.reindex(result.sessions, method="ffill") * prices).fillna(0.0)
    drifted = values.div(values.sum(axis=1), axis=0)
    decided_on = weights.index.to_series().reindex(result.sessions, method="ffill")
    periods = []
    for day, held in drifted.groupby(decided_on):
        tickers = market.sectors_on(day).groupby("sector")["ticker"].agg(set)
        sums = {
            sector: held.loc[:, held.columns.isin(own)].sum(axis=1)
            for sector, own in tickers.items()
        }
        periods.append(pd.DataFrame(sums))
    return pd.concat(periods).fillna(0.0)


def _page(result: Reproduction, figures: list[Figure]) -> str:
    start, table2 = result.sessions[0], result.table2
    ours, index = table2.iloc[0], table2.iloc[-1]
    marks = {"both stages": ours["fv"], "index": index["fv"]}
    notes = (Diagnostic("other", text, own_level="detail") for text in result.warnings)
    found = [*result.doubts, *notes]
    if result.mismatch:
        found.append(Diagnostic("not-the-papers-market", result.mismatch))
    settings = pd.DataFrame([asdict(result.settings)])
    causes = study_caveats(result.market, result.sessions, settings, found, result.outcomes)
    if result.has_published:
        marks["published"] = ours["paper_fv"]
    fan = fan_chart(
        growth(result.single_stage_returns, start),
        growth(result.headline.benchmark, start),
        "single-stage runs",
    )
    return render(
        "zipline_ssd.research.paper",
        "reproduction.html",
        result=result,
        causes=causes,
        ours=ours,
        index=index,
        finals=result.single_stage["fv"],
        table2=table2_cells(result),
        labels={name: label for name, (label, _, _) in PAPER_STATISTICS.items()},
        summaries=published.SUMMARIES,
        figures=[data_uri(figure) for figure in figures],
        spread=data_uri(range_chart(result.single_stage["fv"], marks)),
        fan=data_uri(fan),
    )
