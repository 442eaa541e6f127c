"""A data folder to a Market."""

from pathlib import Path

import numpy as np
import pandas as pd

from zipline_ssd.data.market import Market, Source
from zipline_ssd.data.sector_names import gics_sector


def read_market(folder: str | Path) -> Market:
    """Read a folder in the authors' layout."""
    folder = Path(folder)

    def dated(path: Path) -> pd.DataFrame:
        return pd.read_csv(path, index_col=0, parse_dates=True).rename_axis(None)

    tags_file = next(folder.glob("*_tags.csv"))
    signed = dated(folder / tags_file.name.replace("_tags", ""))
    levels = dated(next(folder.glob("*_benchmarks.csv"))).reindex(signed.index)
    tags = pd.read_csv(tags_file, keep_default_na=False)
    sectors = pd.DataFrame(
        {"ticker": tags["ASSET"], "sector": tags["TAGS1"], "start": pd.NaT, "end": pd.NaT}
    )
    names = sorted(set(sectors["sector"]))
    symbol_of = {gics_sector(symbol): symbol for symbol in levels}
    symbols = [symbol_of[gics_sector(name)] for name in names]
    rate = None
    if (folder / "riskFreeRate.csv").exists():
        rates = dated(folder / "riskFreeRate.csv")["VALUE"].rename(None)
        rate = rates.reindex(signed.index, method="ffill")
    return Market(
        prices=signed.abs(),
        members=signed > 0,
        sectors=sectors,
        benchmark=levels.iloc[:, 0],
        sector_indices=levels[symbols].set_axis(names, axis=1),
        subsets=pd.DataFrame(
            {"benchmark": symbols, "target": np.nan, "lower": np.nan, "upper": np.nan}, index=names
        ),
        source=Source(name=folder.resolve().name, price_indices="SP500" in levels),
        risk_free=rate,
    )
