"""The names that files give to their columns. Each list is in order of preference."""

import re
from collections.abc import Sequence
from functools import lru_cache

from zipline_ssd.data.sector_names import plain


def names(words: str) -> tuple[str, ...]:
    """A list of names, from one text with spaces between them."""
    return tuple(words.split())


DATE = names(
    "date dates tradedate tradingdate pricedate datadate observationdate dlycaldt asofdate datum "
    "caldt pdate fecha datetime timestamp windowstart session dt day time period"
)
TICKER = names(
    "ticker tickers symbol symbols tickersymbol holdingticker issuerticker asset tic cotic ric "
    "stock security instrument code permno sid id isin gvkey fsymid"
)
ADJUSTED = names(
    "adjclose adjustedclose closeadj closeadjusted adjusted adjprice adjustedprice adjcloseprice "
    "adjustedcloseprice adjustedclosingprice"
)
CLOSE = ADJUSTED + names(
    "close closelast closeprice closingprice pxlast lastprice price schlusskurs schluss zuletzt "
    "clôture cierre dlyprc dlyclose prccd priceclose trpriceclose trdprc1 pprice rawclose "
    "closeunadj unadjustedclose totreturnindexgrossdvds"
)
RAW = names("prc dlyprc dlyclose prccd rawclose closeunadj unadjustedclose")
# These could be tickers too, so they count only where the layout is otherwise clear.
VAGUE_CLOSE = names("last level value prc nav px")
ADJUSTED_VOLUME = names("adjvolume adjustedvolume")
VOLUME = names("volume vol pxvolume volumen dlyvol cshtrd acvoluns pvolume")
OTHER_FIELDS = names(
    "open high low adjopen adjhigh adjlow dividends dividend divcash stocksplits split "
    "splitfactor capitalgains change openint vwap"
)
FIELDS = frozenset(CLOSE + VAGUE_CLOSE + ADJUSTED_VOLUME + VOLUME + OTHER_FIELDS)

START = names("start startdate from fromdate validfrom begin added dateadded entry")
END = names("end enddate to todate validto until thru removed dateremoved exit ending")
SECTOR = names("sector sectors gicssector sectorname subset subsets tag tags group industry")
SHARES = names("shares quantity qty sharesheld numberofshares units position amount")


@lru_cache(maxsize=1024)
def key(name: str) -> str:
    """A column's name as the lists above spell it, without a unit in brackets."""
    # Alpha Vantage numbers its columns: "4. close".
    name = re.sub(r"^\d\. ", "", name)
    lower = name.lower()
    if "(" in name or "[" in name:
        adjusted = re.search(r"[(\[]adj", lower)
        return plain(re.sub(r"\(.*?\)|\[.*?\]", "", name)) + ("adj" if adjusted else "")
    return lower if lower.isalnum() else plain(name)


def find(header: Sequence[str], wanted: Sequence[str]) -> int | None:
    """The position in ``header`` of the most preferred of ``wanted``, if any is there."""
    keys = [key(name) for name in header]
    present = set(keys)
    return next((keys.index(name) for name in wanted if name in present), None)


def is_unnamed(name: str) -> bool:
    """Whether a header cell is empty, or what pandas writes for one that was."""
    return not name or name.lower().startswith("unnamed: ")
