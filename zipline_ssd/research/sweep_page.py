"""A sweep's page."""

import pandas as pd
from matplotlib.figure import Figure

from zipline_ssd.data.market import Market
from zipline_ssd.report.pages import COLOURS, INDEX, INK, STRATEGY, data_uri, new_figure, render
from zipline_ssd.research.replay import statistics_on
from zipline_ssd.research.sweep_result import Sweep, findings, table_cells, value_text

_MOST_ROWS_DRAWN = 20


def sweep_page(result: Sweep, market: Market, sessions: pd.DatetimeIndex) -> str:
    table = result.table
    settings = table.loc[:, :"offset"]
    charts, spread, deflated = {}, None, {}
    if not result.returns.empty:
        for name in result.varied:
            charts[f"Final value by {name}"] = data_uri(_grid_chart(result, name))
        judged = {over: result.deflated_sharpe(over) for over in ("index", "cash")}
        deflated = {over: best for over, best in judged.items() if best.best is not None}
        if table["offset"].nunique() > 1:
            spread = result.offset_spread()
    return render(
        "zipline_ssd.research",
        "sweep.html",
        source=market.source.name,
        sessions=sessions,
        result=result,
        findings=findings(result),
        charts=charts,
        placebo_chart=data_uri(_placebo_chart(result)) if result.placebo_finals() else None,
        table=table,
        cells=table_cells(result),
        varied=result.varied,
        index=statistics_on(market, result.benchmark),
        fixed={
            name: " or ".join(values.map(value_text).unique())
            for name, values in settings.items()
            if name not in result.varied
        },
        spread=spread,
        deflated=deflated,
        value_text=value_text,
    )


def _grid_chart(result: Sweep, along: str) -> Figure:
    """Final value along one of the grid's dimensions, a line for each choice of the others."""
    rows = result.table.loc[result.returns.columns]
    texts = rows[list(result.varied)].map(value_text)
    places, ticks = pd.factorize(texts[along])
    others = [name for name in result.varied if name != along and texts[name].nunique() > 1]
    labels = pd.Series([", ".join(row) for row in texts[others].to_numpy()], rows.index)
    with new_figure() as (figure, axes):
        if labels.nunique() <= len(COLOURS):
            for label in labels.unique():
                mine = (labels == label).to_numpy()
                axes.plot(places[mine], rows["fv"][mine], marker="o", markersize=4, label=label)
        else:
            axes.plot(places, rows["fv"], "o", markersize=3, alpha=0.4, color=STRATEGY)
            axes.plot(rows["fv"].groupby(places).median(), color=INK, label="median")
            others = []
        axes.axhline((1 + result.benchmark).prod(), color=INDEX, linestyle="--", label="index")
        step = -(-len(ticks) // 10)
        axes.set_xticks(range(0, len(ticks), step), ticks[::step])
        axes.set(xlabel=along, ylabel="Final value")
        figure.legend(loc="outside upper center", ncols=3, title=", ".join(others), fontsize=8.5)
    return figure


def _placebo_chart(result: Sweep) -> Figure:
    """The final values of the best rows, each among those of its placebos."""
    finals = result.placebo_finals()
    real = result.table["fv"][list(finals)].nlargest(_MOST_ROWS_DRAWN).sort_index()
    with new_figure(height=1.4 + 0.25 * len(real)) as (figure, axes):
        for place, row in enumerate(real.index):
            own = finals[row]
            (noise,) = axes.plot(
                own, [place] * len(own), "o", color=INDEX, alpha=0.45, markersize=5
            )
        (ours,) = axes.plot(real, range(len(real)), "D", color=STRATEGY)
        index = axes.axvline((1 + result.benchmark).prod(), color=INDEX, linestyle="--")
        axes.set_yticks(range(len(real)), [f"row {row + 1}" for row in real.index])
        axes.set(xlabel="Final value", ylim=(len(real) - 0.5, -0.5))
        labels = ["real run", "placebos", "index"]
        figure.legend([ours, noise, index], labels, loc="outside upper center", ncols=3)
    return figure
