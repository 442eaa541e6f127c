"""A run's report, as a folder of files."""

from pathlib import Path

import pandas as pd

from zipline_ssd.report.exports import rebalances_table, returns_table, weights_table
from zipline_ssd.report.output import replacing, write_csv
from zipline_ssd.report.run import read_run
from zipline_ssd.report.tearsheet import tearsheet


def write_report(perf: pd.DataFrame, out: str | Path) -> Path:
    """Write a run's tear sheet, and its statistics, returns, weights and decisions as CSV files.

    Parameters
    ----------
    perf
        zipline's results for an algorithm with a ``Rebalancer``. The bundle is not needed.
    out
        The folder, which is made if need be. An earlier report in it is replaced whole or not at
        all, and its other files are kept.

    Returns
    -------
    Path
        The tear sheet: one HTML page that needs no other file and no network.

    Raises
    ------
    DataError
        If ``perf`` is not such a frame, or ``out`` cannot be written.
    """
    run, out = read_run(perf), Path(out).expanduser()
    with replacing(out) as staging:
        write_csv(run.statistics, staging / "statistics.csv")
        write_csv(returns_table(run), staging / "returns.csv")
        write_csv(weights_table(run), staging / "weights.csv")
        write_csv(rebalances_table(run), staging / "rebalances.csv")
        (staging / "tearsheet.html").write_text(tearsheet(run), encoding="utf-8")
    return out / "tearsheet.html"
