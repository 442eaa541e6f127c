"""The many spellings of the eleven GICS sectors and of the whole market."""

import re

from zipline_ssd.data.tickers import MARKET_SYMBOLS, bare_symbol

# Each sector's names, then its SPDR and Vanguard funds, S&P 500 index symbols and GICS code.
_SPELLINGS = {
    "Information Technology": "technology tech it infotech xlk vgt s5inft splrct 45",
    "Health Care": "health xlv vht s5hlth spxhc 35",
    "Financials": "financial financialservices finance xlf vfh s5finl spf spsy 40",
    "Consumer Discretionary": (
        "consumercyclical consumercyclicals consumerdisc cdiscretionary discretionary "
        "xly vcr s5cond splrcd 25"
    ),
    "Industrials": "industrial xli vis s5indu splrci 20",
    "Communication Services": (
        "communication communications communicationsservices telecom telecoms telecomservices "
        "telecommunications telecommunicationservices telecommunicationsservices "
        "xlc vox s5tels splrcl 50"
    ),
    "Consumer Staples": (
        "consumerdefensive consumernoncyclical consumernoncyclicals consumerstap cstaples staples "
        "xlp vdc s5cons splrcs 30"
    ),
    "Energy": "xle vde s5enrs gspe spn spny 10",
    "Utilities": "utility xlu vpu s5util splrcu 55",
    "Materials": "basicmaterials xlb vaw s5matr splrcm 15",
    "Real Estate": "xlre vnq s5rlst splrcr 60",
}
_MARKET_NAMES = (
    f"{MARKET_SYMBOLS} benchmarks ew sandp500 sptr inx rui rua ndx dji ftse ftse100 ukx gdaxi dax "
    "n225 nikkei225 hsi stoxx stoxx50e"
)
_DECORATION = re.compile(r"^(?:sp500|sp)|(?:us)?(?:selectsector|sector)?(?:index|equity|etf)?$")


def plain(name: str) -> str:
    """``name`` in lower case with only its letters and digits, for comparing spellings."""
    return re.sub(r"[\W_]+", "", name.casefold())


_SECTOR_OF = {
    spelling: sector
    for sector, spellings in _SPELLINGS.items()
    for spelling in (plain(sector), *spellings.split())
}


def gics_sector(name: str) -> str | None:
    """The GICS sector, if any, of a name such as Consumer Cyclical, XLY or ^SP500-25."""
    key = plain(name)
    spellings = (key, _DECORATION.sub("", key), plain(bare_symbol(name)))
    return next(filter(None, map(_SECTOR_OF.get, spellings)), None)


def is_market_name(name: str) -> bool:
    """Whether ``name`` is a usual name or symbol for a whole-market index."""
    key = plain(name)
    spellings = {key, key.removesuffix("index"), plain(bare_symbol(name))}
    return bool(spellings & set(_MARKET_NAMES.split()))
