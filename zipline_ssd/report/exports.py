"""The tables that a report saves as CSV files."""

import pandas as pd

from zipline_ssd.report.run import Run
from zipline_ssd.report.sectors import sectors_of, weakest

_BETWEEN = " | "
_BY_SECTOR = {
    "target": "targets",
    "lower": "lower",
    "upper": "upper",
    "exposure": "exposures",
    "margin": "margins",
}


def returns_table(run: Run) -> pd.DataFrame:
    """A row a session from the second: the two daily returns, and the annual risk-free rate."""
    return run.both.assign(risk_free=run.risk_free)


def weights_table(run: Run) -> pd.DataFrame:
    """A row for each stock that each decision chose."""
    rows = [
        (day, ticker, record["weights"][ticker], _BETWEEN.join(names))
        for day, record in run.decisions.items()
        for ticker, names in sectors_of(record).items()
    ]
    return pd.DataFrame(rows, columns=["date", "ticker", "weight", "sector"]).set_index("date")


def rebalances_table(run: Run) -> pd.DataFrame:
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
    return pd.concat([outcomes, *sectors], axis=1)
