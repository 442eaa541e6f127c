"""A reproduction's tables, figures and page."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from zipline_ssd.report.pages import (
    BAD,
    COLOURS,
    INDEX,
    INK,
    STRATEGY,
    data_uri,
    date_axis,
    new_figure,
    png_bytes,
    render,
)
from zipline_ssd.report.statistics import PAPER_STATISTICS, growth_of
from zipline_ssd.research import published
from zipline_ssd.research.reproduction import Reproduction
from zipline_ssd.safe_writing import replacing, write_csv
from zipline_ssd.text import number, shortened


def write_reproduction(result: Reproduction, out: Path) -> Path:
    """Write the files into ``out``. Returns the page's path."""
    figures = [*_growth_figures(result), _exposure_chart(_daily_exposures(result))]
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


def _growth_figures(result: Reproduction) -> Iterator[Figure]:
    """Figures 1 and 2. The paper's curves are not available, so its final values are marked."""
    start, end = result.sessions[[0, -1]]
    index, curves = growth_of(result.headline.benchmark, start), growth_of(result.returns, start)
    strategies = result.table2.loc[curves.columns]
    # As in the paper, both figures have the same scale.
    values = [*index, *curves.to_numpy().ravel(), *strategies.get("paper_fv", ())]
    for _, rows in strategies.groupby("model", sort=False):
        with new_figure(6.0, 3.6) as (figure, axes):
            for row, colour in zip(rows.itertuples(), COLOURS, strict=False):
                name = _name(row.model, row.scaled)
                axes.plot(curves[row.Index], color=colour, label=name)
                if result.has_published:
                    mark = f"{name}, published final value"
                    axes.plot(end, row.paper_fv, "D", color=colour, fillstyle="none", label=mark)
            axes.set_ylim(0.95 * min(values), 1.05 * max(values))
            _finish_growth(axes, index)
        yield figure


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
    ours, index = result.table2.iloc[0], result.table2.iloc[-1]
    marks = {"both stages": ours["fv"], "index": index["fv"]}
    if result.has_published:
        marks["published"] = ours["paper_fv"]
    return render(
        "zipline_ssd.research",
        "reproduction.html",
        result=result,
        ours=ours,
        index=index,
        finals=result.single_stage["fv"],
        table2=table2_cells(result),
        labels={name: label for name, (label, _, _) in PAPER_STATISTICS.items()},
        summaries=published.SUMMARIES,
        figures=[data_uri(figure) for figure in figures],
        spread=data_uri(_range_chart(result.single_stage["fv"], marks)),
        fan=data_uri(_fan_chart(result)),
    )


def _fan_chart(result: Reproduction) -> Figure:
    """The single-stage runs' growth, faintly, against the index's."""
    curves = growth_of(result.single_stage_returns, result.sessions[0])
    index = growth_of(result.headline.benchmark, result.sessions[0])
    # Weekly points look the same at this size, and keep the page small.
    days = np.unique([*range(0, len(curves), max(len(curves) // 250, 1)), len(curves) - 1])
    with new_figure() as (figure, axes):
        lines = axes.plot(curves.iloc[days], color=STRATEGY, linewidth=0.7, alpha=0.35)
        lines[0].set_label("single-stage runs")
        _finish_growth(axes, index.iloc[days])
    return figure


def _exposure_chart(exposures: pd.DataFrame) -> Figure:
    """Figure 3: the sectors' shares of the portfolio, stacked, the largest at the bottom."""
    exposures = exposures[exposures.mean().sort_values(ascending=False).index]
    colours = colormaps["tab20"](np.r_[0:20:2, 1:20:2])
    with new_figure(6.0, 4.2) as (figure, axes):
        areas = axes.stackplot(exposures.index, exposures.T, colors=colours, linewidth=0)
        axes.set(ylabel="Exposure", xlim=exposures.index[[0, -1]])
        axes.set_ylim(0, max(exposures.sum(axis=1).max(), 1))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        date_axis(axes)
        names = [shortened(name, 27) for name in exposures.columns[: len(colours)]]
        figure.legend(areas[: len(names)], names, loc="outside lower center", ncols=3, fontsize=7.5)
    return figure


def _range_chart(finals: pd.Series, marks: Mapping[str, float]) -> Figure:
    """Single-stage final values along a line, with other final values marked on it."""
    with new_figure() as (figure, axes):
        axes.plot(finals.sort_values(), range(len(finals)), "o", label="single-stage runs")
        for (label, value), colour in zip(marks.items(), (INK, INDEX, BAD), strict=False):
            axes.axvline(value, color=colour, linestyle="--", label=f"{label}, {value:.2f}")
        axes.set(xlabel="Final value", yticks=[])
        figure.legend(loc="outside upper center", ncols=2, fontsize=8.5)
    return figure


def _finish_growth(axes: Axes, index: pd.Series) -> None:
    axes.plot(index, color=INK, linewidth=1.0, label="index")
    axes.set_ylabel("Value of 1 invested")
    date_axis(axes)
    axes.legend(loc="upper left", fontsize=8.5)
