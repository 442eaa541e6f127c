"""A run's report, as a folder of files."""

from pathlib import Path

import pandas as pd

from zipline_ssd.report.attribution import attribute
from zipline_ssd.report.caveats import caveats, warnings_table
from zipline_ssd.report.run import Run, read_run
from zipline_ssd.report.sectors import read_sectors, sectors_of, weakest
from zipline_ssd.report.tearsheet import tearsheet
from zipline_ssd.report.tracking import read_signal
from zipline_ssd.safe_writing import replacing, write_csv

_BETWEEN = " | "
_BY_SECTOR = {
    "target": "targets",
    "lower": "lower",
    "upper": "upper",
    "exposure": "exposures",
    "margin": "margins",
}
_WHERE_WORKED_OUT = (
    *("forecast_tracking_error", "active_share", "gap"),
    *("held_forecast", "held_active_share", "active_beta", "active_size"),
)


def write_report(perf: pd.DataFrame, out: str | Path) -> Path:
    """Write a run's tear sheet, and its figures, decisions and warnings as CSV files.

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
    sectors, causes = read_sectors(run), caveats(run)
    attribution = attribute(run, sectors)
    with replacing(out) as staging:
        write_csv(run.statistics, staging / "statistics.csv")
        write_csv(run.both.assign(risk_free=run.risk_free), staging / "returns.csv")
        write_csv(_weights_table(run), staging / "weights.csv")
        write_csv(_rebalances_table(run), staging / "rebalances.csv")
        write_csv(warnings_table(causes), staging / "warnings.csv", index=False)
        write_csv(attribution.effects.to_frame(), staging / "attribution.csv")
        page = tearsheet(run, sectors, causes, attribution)
        (staging / "tearsheet.html").write_text(page, encoding="utf-8")
    return out / "tearsheet.html"


def _weights_table(run: Run) -> pd.DataFrame:
    """A row for each stock that each decision chose."""
    rows = [
        (day, ticker, record["weights"][ticker], _BETWEEN.join(names))
        for day, record in run.decisions.items()
        for ticker, names in sectors_of(record).items()
    ]
    return pd.DataFrame(rows, columns=["date", "ticker", "weight", "sector"]).set_index("date")


def _rebalances_table(run: Run) -> pd.DataFrame:
    """A row a decision: its outcome and proof, then each sector's bounds, exposure and margin."""
    smallest = weakest(run.by_sector("margins"))
    rows = [
        {
            "status": record["status"],
            "eligible": record["eligible"],
            "holdings": len(record["weights"]) or None,
            "turnover": record["turnover"],
            "objective": record["objective"],
            "bound": record["bound"],
            "weakest": _BETWEEN.join(smallest.columns[is_smallest]),
            "targets": record["targets_method"],
            "solver": record["solver"],
            "rounds": record["rounds"],
            "seconds": record["seconds"],
            "notes": _BETWEEN.join(record["notes"]),
        }
        for record, is_smallest in zip(run.decisions.values(), smallest.to_numpy(bool), strict=True)
    ]
    outcomes = pd.DataFrame(rows, smallest.index).astype({"holdings": "Int64", "rounds": "Int64"})
    sectors = [run.by_sector(field).add_prefix(f"{name}:") for name, field in _BY_SECTOR.items()]
    # These stand last, so that a program that reads the others by position still can.
    added = [run.by_decision(field).rename(field) for field in _WHERE_WORKED_OUT]
    signal = read_signal(run).drop(columns="eligible").reindex(outcomes.index)
    return pd.concat([outcomes, *sectors, *added, signal], axis=1)
