"""What vendors add to a symbol: the place where it trades, or a mark that it is an index."""

import re
from functools import lru_cache
from typing import NamedTuple

HOME = "US"
# Yahoo's, Refinitiv's, Bloomberg's, FactSet's and Stooq's codes, and the exchanges' own names.
# A, B, C and V are not among them, since they are classes of shares too.
_CODES = {
    HOME: "US USA U N O OQ K P Z PK UN UW UQ UR UP UA UF NYS NAS NYSE NASDAQ NASDAQGS NASDAQGM "
    "NASDAQCM AMEX ARCA NYSEARCA BATS CBOE XNYS XNAS ARCX",
    "GB": "L LN UK GB LSE LON XLON",
    "DE": "DE GY GR XETRA XETR ETR",
    "FR": "PA FP FR EPA XPAR",
    "NL": "AS NA NL AMS XAMS",
    "CH": "SW S SE VX SWX XSWX",
    "IT": "MI IM IT",
    "ES": "MC SM ES",
    "SE": "ST",
    "NO": "OL NO",
    "DK": "CO DC DK",
    "FI": "HE FH FI",
    "CA": "TO CN CT CA TSX XTSE",
    "AU": "AX AU AT ASX XASX",
    "JP": "T JP JT TYO XTKS",
    "HK": "HK HKG XHKG",
    "IN": "NS BO IN IS NSE BSE",
    "BR": "SA BZ BR BVMF",
    "KR": "KS KR",
    "TW": "TW TT",
}
_COUNTRY_OF = {code: country for country, codes in _CODES.items() for code in codes.split()}
_INDEX = re.compile(
    r"(?:[\^.$]|(?:I|SP|DJ|TVC|INDEX\w*):\.?)(?P<a>\S+?)(?:\.X)?|(?P<b>.+)(?: INDEX|\.INDX)"
)
_LISTINGS = tuple(
    re.compile(form)
    for form in (
        r"(?P<bare>.+)[ _](?P<code>[A-Z]{2})[ _](?:EQUITY|EQ)",
        r"(?P<bare>.+)(?P<code>) EQUITY",
        r"(?P<code>[A-Z]+): ?(?P<bare>.+)",
        r"(?P<code>@)(?P<bare>.+)",
        # These endings are often units or preferred shares: REI.UN, BAC PK, BAC-PA.
        r"(?P<bare>.+)[.:](?P<code>(?!UN?$)[A-Z]+)",
        r"(?P<bare>.+) (?P<code>(?!P)[A-Z]{2})",
        rf"(?P<bare>.+)-(?P<code>USA|{'|'.join(_CODES)})",
    )
)
_CURRENCY_OR_FUTURE = re.compile(r".+(?:=[XF]?| CURNCY| COMDTY|\.FOREX|\.COMM)|C:[A-Z]{6}")
_DATA_TYPE = re.compile(r"(?<=\S)\([A-Z#]{1,3}\)$")


class Symbol(NamedTuple):
    """A symbol in capitals, taken apart. ``country`` is empty if the symbol does not say."""

    bare: str
    country: str = ""
    is_index: bool = False


@lru_cache(maxsize=100_000)
def split_symbol(ticker: str) -> Symbol:
    """The parts of a symbol such as ``AAPL.O``, ``VOD LN Equity``, ``NYSE:F`` or ``.SPX``."""
    text = ticker.upper()
    if text.isalnum():
        return Symbol(text)
    text = _DATA_TYPE.sub("", text)
    if index := _INDEX.fullmatch(text):
        return Symbol(index["a"] or index["b"], is_index=True)
    for form in _LISTINGS:
        if parts := form.fullmatch(text):
            code = parts["code"]
            if code in _COUNTRY_OF:
                return Symbol(parts["bare"], _COUNTRY_OF[code])
            if code == "@" or text.endswith("EQUITY"):
                return Symbol(parts["bare"], HOME if code == "@" else code)
    return Symbol(text)


def is_currency_or_future(ticker: str) -> bool:
    """Whether ``ticker`` is marked as one, like ``EURUSD=X``, ``ES=F`` or ``CL1 Comdty``."""
    return bool(_CURRENCY_OR_FUTURE.fullmatch(ticker.upper()))


def bare_symbol(ticker: str) -> str:
    """``ticker`` in capitals, without the mark of an index or of an American listing.

    A foreign listing keeps its mark: SPX.L is a maker of pumps.
    """
    symbol = split_symbol(ticker)
    return symbol.bare if symbol.country in ("", HOME) else ticker.upper()
