"""A sweep's page."""

import pandas as pd

from zipline_ssd.data.market import Market
from zipline_ssd.report.measures.statistics import paper_statistics
from zipline_ssd.report.output.html_pages import render
from zipline_ssd.report.output.plotting import data_uri
from zipline_ssd.research.charts import grid_chart
from zipline_ssd.research.study_caveats import study_caveats
from zipline_ssd.research.sweep_result import Sweep
from zipline_ssd.research.sweep_text import findings, table_cells, value_text


def sweep_page(result: Sweep, market: Market, sessions: pd.DatetimeIndex) -> str:
    table = result.table
    settings = table.loc[:, :"offset"]
    charts, spread, deflated = {}, None, {}
    if not result.returns.empty:
        for name in result.varied:
            charts[f"Final value by {name}"] = data_uri(grid_chart(result, name))
        judged = {over: result.deflated_sharpe(over) for over in ("index", "cash")}
        deflated = {over: best for over, best in judged.items() if best.best is not None}
        if table["offset"].nunique() > 1:
            spread = result.offset_spread()
    return render(
        "zipline_ssd.research",
        "sweep.html",
        source=market.source.name,
        sessions=sessions,
        caveats=study_caveats(market, settings),
        findings=findings(result),
        charts=charts,
        table=table,
        cells=table_cells(result),
        varied=result.varied,
        index=paper_statistics(result.benchmark, market.risk_free),
        fixed={
            name: " or ".join(values.map(value_text).unique())
            for name, values in settings.items()
            if name not in result.varied
        },
        spread=spread,
        deflated=deflated,
        value_text=value_text,
    )
