"""The names that files give to their columns. Each list is in order of preference."""

import re
from collections.abc import Sequence
from functools import lru_cache

from zipline_ssd.data.sector_names import plain


def _names(words: str) -> tuple[str, ...]:
    return tuple(words.split())


DATE = _names(
    "date dates tradedate tradingdate pricedate datadate observationdate dlycaldt asofdate datum "
    "fecha datetime timestamp session dt day time period"
)
TICKER = _names(
    "ticker tickers symbol symbols tickersymbol asset tic ric stock security instrument code "
    "permno sid id isin"
)
ADJUSTED = _names(
    "adjclose adjustedclose closeadj closeadjusted adjusted adjprice adjustedprice adjcloseprice "
    "adjustedcloseprice adjustedclosingprice"
)
CLOSE = ADJUSTED + _names(
    "close closelast closeprice closingprice pxlast lastprice price schlusskurs schluss zuletzt "
    "clôture cierre"
)
# These could be tickers too, so they count only where the layout is otherwise clear.
VAGUE_CLOSE = _names("last level value prc nav px")
ADJUSTED_VOLUME = _names("adjvolume adjustedvolume")
VOLUME = _names("volume vol pxvolume volumen")
OTHER_FIELDS = _names(
    "open high low adjopen adjhigh adjlow dividends dividend divcash stocksplits split "
    "splitfactor capitalgains change openint vwap"
)
FIELDS = frozenset(CLOSE + VAGUE_CLOSE + ADJUSTED_VOLUME + VOLUME + OTHER_FIELDS)

START = _names("start startdate from fromdate validfrom begin added dateadded entry")
END = _names("end enddate to todate validto until thru removed dateremoved exit ending")
SECTOR = _names("sector sectors gicssector sectorname subset subsets tag tags group industry")
SHARES = _names("shares quantity qty sharesheld numberofshares units position amount")
FACTOR = _names("factor weight indexweight gamma indexshares shares sharesoutstanding weights")


@lru_cache(maxsize=1024)
def key(name: str) -> str:
    """A column's name as the lists above spell it, without a unit in brackets."""
    lower = name.lower()
    if "(" in name or "[" in name:
        adjusted = re.search(r"[(\[]adj", lower)
        return plain(re.sub(r"\(.*?\)|\[.*?\]", "", name)) + ("adj" if adjusted else "")
    return lower if lower.isalnum() else plain(name)


def find(header: Sequence[str], names: Sequence[str]) -> int | None:
    """The position in ``header`` of the most preferred of ``names``, if any is there."""
    keys = [key(name) for name in header]
    present = set(keys)
    return next((keys.index(name) for name in names if name in present), None)


def is_unnamed(name: str) -> bool:
    """Whether a header cell is empty, or what pandas writes for one that was."""
    return not name or name.lower().startswith("unnamed: ")
