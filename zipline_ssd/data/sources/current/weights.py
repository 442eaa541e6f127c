"""The index's weights, from the holdings that its two largest funds publish each day."""

import tempfile
from collections.abc import Callable, Collection, Mapping
from functools import partial
from pathlib import Path

import pandas as pd

from zipline_ssd.data.calendars import DEFAULT_CALENDAR, sessions_between
from zipline_ssd.data.folder.constituents.index_weights import read_index_weights
from zipline_ssd.data.sector_names import gics_sector
from zipline_ssd.data.sources.current.published import (
    changed,
    first_usable,
    refuse_html,
    require_whole_index,
)
from zipline_ssd.data.tables.notes import Origin
from zipline_ssd.data.tables.options import Options
from zipline_ssd.data.tickers import symbol_in
from zipline_ssd.errors import DataError

IVV = "https://www.ishares.com/us/products/239726/ishares-core-s-p-500-etf/latest-holdings.csv"
SPY = (
    "https://www.ssga.com/library-content/products/fund-data/etfs/us/holdings-daily-us-en-spy.xlsx"
)
# A fund and the list of members differ by a few stocks, for a few days.
_LEAST_IN_MEMBERS = 0.9


def latest_weights(
    members: Collection[str], sectors: Mapping[str, str], tell: Callable[[str], object]
) -> tuple[pd.DataFrame | None, list[str]]:
    """``date, ticker, sector, weight`` from IVV or else SPY, and the faults met on the way."""
    read = partial(read_holdings, members=members, sectors=sectors)
    return first_usable({IVV: read, SPY: read}, tell)


def read_holdings(
    body: bytes, members: Collection[str], sectors: Mapping[str, str]
) -> pd.DataFrame:
    """The weights in a fund's file, dated by the close at which the fund valued them."""
    refuse_html(body)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "holdings"
        path.write_bytes(body)
        try:
            origin = Origin("index_weights", path, Options(), [])
            stated = read_index_weights(origin, pd.Index(list(members)))
        except DataError as error:
            # The first sentence is the fault; the rest tells how to mend a file of one's own.
            fault = error.message.removeprefix(str(path)).lstrip(",: ").partition(". ")[0]
            raise changed(fault) from error
    if stated.factors or len(stated.dates) != 1:
        raise changed("it does not give the weights of one date")
    rows = stated.rows[stated.rows["ticker"].map(symbol_in).notna()]
    require_whole_index(len(rows))
    weights = rows["amount"] / rows["amount"].sum()
    if (share := weights[rows["ticker"].isin(members)].sum()) < _LEAST_IN_MEMBERS:
        raise changed(f"only {share:.0%} of the fund is in today's members")
    day = stated.dates[0]
    return pd.DataFrame(
        {
            "date": sessions_between(DEFAULT_CALENDAR, day - pd.Timedelta(days=14), day)[-1],
            "ticker": rows["ticker"],
            "sector": [
                sectors.get(ticker) or gics_sector(sector)
                for ticker, sector in zip(rows["ticker"], rows["sector"], strict=True)
            ],
            "weight": weights,
        }
    )
