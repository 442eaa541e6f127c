"""Tickers: what vendors add to them, which are indices, and which spellings are one security."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

import pandas as pd

from zipline_ssd.diagnostics import Diagnostic, Level
from zipline_ssd.errors import DataError
from zipline_ssd.text import some_of

HOME = "US"
# The country of a calendar such as 24/5.
_ANYWHERE = "??"
# Yahoo's, Refinitiv's, Bloomberg's, FactSet's and Stooq's codes, and the exchanges' own names; then
# how funds name the country, or the city of its exchange. A, B, C, U and V, and P with a letter,
# often end a ticker to give a class of shares.
_COUNTRIES = {
    HOME: (
        "US USA U N O OQ K P Z PK UN UW UQ UR UP UA UF NYS NAS NYSE NASDAQ NASDAQGS NASDAQGM "
        "NASDAQCM AMEX ARCA NYSEARCA BATS CBOE XNYS XNAS ARCX",
        "united states|vereinigte staaten|new york",
    ),
    "GB": ("L LN UK GB LSE LON XLON", "united kingdom|vereinigtes k|london"),
    "DE": ("DE GY GR XETRA XETR ETR XFRA", "germany|deutsch|frankfurt"),
    "FR": ("PA FP FR EPA XPAR", "france|frankreich|paris"),
    "NL": ("AS NA NL AMS XAMS", "netherlands|niederlande|amsterdam"),
    "BE": ("BB XBRU", "belgi|brussel"),
    "PT": ("LS XLIS", "portugal|lisbon"),
    "IE": ("IR XDUB", "ire?land|irish|dublin"),
    "AT": ("VI AV XWBO", "austria|österreich|wien|vienna"),
    "CH": ("SW S SE VX SWX XSWX", "switzerland|schweiz|swiss"),
    "IT": ("MI IM IT XMIL", r"\bital|milan"),
    "ES": ("MC SM ES XMAD", "spain|spanien|madrid"),
    "SE": ("ST XSTO", "sweden|schweden|stockholm"),
    "NO": ("OL NO XOSL", "norw|oslo"),
    "DK": ("CO DC DK XCSE", "denmark|dänemark|copenhagen"),
    "FI": ("HE FH FI XHEL", "finn?land|helsinki"),
    "PL": ("WA XWAR", "poland|polen|warsaw"),
    "TR": ("TI XIST", "turkey|türk|istanbul"),
    "IL": ("TA XTAE", "israel|tel aviv"),
    "SA": ("SR XSAU", "saudi"),
    "ZA": ("JO SJ XJSE", "south africa|südafrika|johannesburg"),
    "CA": ("TO CN CT CA TSX XTSE", "[ck]anada|toronto"),
    "MX": ("MX MM XMEX", "mexi[ck]"),
    "BR": ("SA BZ BR BVMF", "bra[sz]il|bovespa"),
    "AU": ("AX AU AT ASX XASX", "australi"),
    "NZ": ("NZ XNZE", "new zealand|neuseeland"),
    "JP": ("T JP JT TYO XTKS", "japan|tokyo|日本|東京"),
    "HK": ("HK HKG XHKG", "hong ?kong"),
    "SG": ("SI SP XSES", "singap"),
    "MY": ("KL MK XKLS", "malaysia"),
    "TH": ("BK TB XBKK", "thailand"),
    "ID": ("JK IJ XIDX", "indonesi"),
    "IN": ("NS BO IN IS NSE BSE XBOM", r"indi(a|en)\b"),
    "KR": ("KS KQ KR XKRX", "korea"),
    "TW": ("TW TWO TT XTAI", "taiwan"),
    # Shanghai and Shenzhen give one number to different securities.
    "CN.SS": ("SS SH CG C1 SSE XSHG", "shanghai|上海"),
    "CN.SZ": ("SZ CS C2 SZSE XSHE", "shenzhen|深圳"),
}
_COUNTRY_OF = {code: land for land, (codes, _) in _COUNTRIES.items() for code in codes.split()}
# After a dot, these are not Brazil's and India's.
_DOTTED = {".BR": "BE", ".IS": "TR"}
_EURO = ("DE", "FR", "NL", "BE", "PT", "IE", "AT", "IT", "ES", "FI")
_INDEX = re.compile(
    r"(?:[\^.]|(?:I|SP|DJ|TVC|INDEX\w*):\.?)(?P<a>\S+?)(?:\.X)?|(?P<b>.+)(?: INDEX|\.INDX)"
    # Before any other name a dollar is a cashtag, as in $MSFT.
    r"|\$(?P<c>\S+(?=\.X$)|SPX\w*|SP500\S*|GSPC|INX|OEX|DJI\w?|INDU|COMP[XQ]|NDX|RU[AIT]|VIX|T[NY]X"
    r"|IRX|FTSE|DAX|NIKK|HSI)(?:\.X)?"
)
_LISTINGS = tuple(
    re.compile(form)
    for form in (
        r"(?P<bare>.+)[ _](?P<code>[A-Z][A-Z12])[ _](?:EQUITY|EQ)",
        r"(?P<bare>.+)(?P<code>) EQUITY",
        r"(?P<code>[A-Z]+): ?(?P<bare>.+)",
        r"(?P<code>@)(?P<bare>.+)",
        r"(?P<code>S[HZ])\.?(?P<bare>\d{6})",
        # These endings are often units or preferred shares: REI.UN, BAC.PK, BAC PK, BAC-PA.
        r"(?P<bare>.+)[.:](?P<code>(?!UN?$|PK$)[A-Z]+)",
        r"(?P<bare>\w{4,})\.(?P<code>PK)",
        r"(?P<bare>.+) (?P<code>(?!P)[A-Z][A-Z12])",
        rf"(?P<bare>.+)-(?P<code>USA|{'|'.join(_COUNTRIES.keys() & _COUNTRY_OF)})",
    )
)
_CURRENCY_OR_FUTURE = re.compile(r".+(?:=[XF]?| CURNCY| COMDTY|\.FOREX|\.COMM)|C:[A-Z]{6}")
_DATA_TYPE = re.compile(r"(?<=\S)\([A-Z#]{1,3}\)$")
# The exchanges' own ways to write a preferred share, T^C and TpC.
_PREFERRED = re.compile(r"(?<=[A-Z])(?:\^(?=[A-Z]?$)|p(?=[A-Z]$))")
# Perhaps a class of share, and perhaps a remark such as (Previously PKI) or a footnote's mark.
_IN_A_LIST = re.compile(r"([A-Z][A-Z0-9]{0,7})(?:[-./ ]([A-Z]))?\s*(?:[(\[*†].*)?", re.DOTALL)
# What Stooq and Investing.com add to the ticker in a file's name.
_FILE_NAME_EXTRAS = re.compile(r"(?i)(_us_d|\.us| historical data| stock price history)$")

# Symbols that are taken for an index even in a price file. Words such as EW and TECH, which are
# also the tickers of companies, are not among them.
MARKET_SYMBOLS = (
    "market benchmark index sp500 gspc spx sp500tr spxt spxtr sp50 spcomp spy voo ivv vti iwb iwv "
    "qqq"
)
_WELL_KNOWN = re.compile(
    MARKET_SYMBOLS.replace(" ", "|")
    + r"|vix|xl[bcefikpuvy]|xlre|vgt|vht|vfh|vcr|vdc|vde|vpu|vaw|vnq|sp500\d\d"
)


class Symbol(NamedTuple):
    """A symbol in capitals, taken apart. ``country`` is empty if the symbol does not say."""

    bare: str
    country: str = ""
    is_index: bool = False


@lru_cache(maxsize=100_000)
def split_symbol(ticker: str) -> Symbol:
    """The parts of a symbol such as ``AAPL.O``, ``VOD LN Equity``, ``NYSE:F`` or ``.SPX``."""
    text = ticker.upper()
    if text.isalpha():
        return Symbol(text)
    text = _DATA_TYPE.sub("", text)
    if index := _INDEX.fullmatch(text):
        return Symbol(index["a"] or index["b"] or index["c"], is_index=True)
    text = text.removeprefix("$")
    if re.fullmatch(r"[A-Z]{2}\.", text):
        return Symbol(text[:2], "GB")  # London pads its tickers, and BA. is not Boeing.
    for form in _LISTINGS:
        if parts := form.fullmatch(text):
            code = parts["code"]
            if code == "CH" and re.fullmatch(r"\d{6}", parts["bare"]):
                # Bloomberg's code for all of China, where a stock's number shows its exchange.
                code = "SZ" if parts["bare"] < "4" else "SS"
            if code in _COUNTRY_OF:
                return Symbol(parts["bare"], _DOTTED.get(text[-3:], _COUNTRY_OF[code]))
            if code == "@" or text.endswith("EQUITY"):
                return Symbol(parts["bare"], HOME if code == "@" else code)
    return Symbol(text)


def bare_symbol(ticker: str) -> str:
    """``ticker`` in capitals, without the mark of an index or of an American listing.

    A foreign listing keeps its mark: SPX.L is a maker of pumps.
    """
    symbol = split_symbol(ticker)
    return symbol.bare if symbol.country in ("", HOME) else ticker.upper()


def is_index_symbol(ticker: str) -> bool:
    """Whether ``ticker`` is marked as an index, or well known as one or as a fund of one."""
    key = re.sub("[-& ]", "", bare_symbol(ticker).lower())
    return ticker[:1] == "^" or split_symbol(ticker).is_index or bool(_WELL_KNOWN.fullmatch(key))


def is_currency_or_future(ticker: str) -> bool:
    """Whether ``ticker`` is marked as one, like ``EURUSD=X``, ``ES=F`` or ``CL1 Comdty``."""
    return bool(_CURRENCY_OR_FUTURE.fullmatch(ticker.upper()))


def ticker_from_file(stem: str) -> str:
    """The ticker that a file of one stock's prices is named after."""
    return _FILE_NAME_EXTRAS.sub("", stem.strip()).upper()


def symbol_in(cell: str) -> str | None:
    """The symbol in a cell of a list, with a class spelt as in ``BRK.B``."""
    found = _IN_A_LIST.fullmatch(cell.strip())
    return ".".join(filter(None, found.groups())) if found else None


def at_yahoo(symbol: str) -> str:
    """Yahoo's spelling: ``BRK-B``."""
    return symbol.replace(".", "-")


def retired(symbol: str, day: pd.Timestamp) -> str:
    """The ticker of the company that had ``symbol`` until ``day``: ``DOW_20170901``."""
    return f"{symbol}_{day:%Y%m%d}"


def is_retired(ticker: str) -> bool:
    """Whether ``ticker`` was made by `retired`, so that no source knows it."""
    return "_" in ticker


def loose_key(ticker: str) -> str:
    """What lookalikes have in common, such as BRK.B and brkb. It does not prove them one."""
    return "".join(_parts(ticker))


def country_of(place: str) -> str:
    """The `Symbol.country` of a country's or an exchange's name or code; empty if unknown."""
    named = (land for land, (_, names) in _COUNTRIES.items() if re.search(names, place.lower()))
    # Nasdaq and the NYSE have run the exchanges of several other countries.
    code = "" if re.search("(?i)nordic|omx|euro", place) else place.upper().partition(" ")[0]
    return next(named, code if code in _COUNTRIES else _COUNTRY_OF.get(code, ""))


def home_country(tickers: Iterable[str], calendar: str) -> str:
    """Where an unmarked ticker trades: with all the market's, or else on the market's calendar."""
    countries = {split_symbol(ticker).country[:2] for ticker in tickers}
    only = countries.pop() if len(countries) == 1 else ""
    return only or _COUNTRY_OF.get(calendar, _ANYWHERE)[:2]


def is_quoted_in(country: str, exchange: str, currency: str) -> bool:
    """Whether a listing in ``country`` fits an exchange and a currency, either of them unknown."""
    # A currency's code starts with its country's.
    own = "EU" if country in _EURO else country
    is_other = re.fullmatch("[A-Za-z]{3}", currency) and currency[:2].upper() != own
    return country == _ANYWHERE or (not is_other and country_of(exchange)[:2] in ("", country))


def match_tickers(
    spellings: Iterable[str], known: Iterable[str], stated: Mapping[str, str], home: str = ""
) -> tuple[dict[str, str], list[Diagnostic]]:
    """The ``known`` ticker that each of ``spellings`` stands for, if any, and what to say of it.

    What the user has ``stated`` wins; then the same spelling, in any case; then the one ticker
    that differs only in punctuation and a vendor's marks, as AAPL.O does from AAPL US Equity.

    Parameters
    ----------
    home
        The country of unmarked tickers, for spellings that will be traded. Without it, a bare
        ticker may be any country's, as in a fund's list.
    """
    exact, written = frozenset(known), list(dict.fromkeys(spellings))
    meant = {old.upper(): new for old, new in stated.items()}
    # Beside a bare AAPL, the mark in T.TO says that it is not the bare T.
    mixed = len({split_symbol(spelling).country[:2] or HOME for spelling in written}) > 1
    matches, apart = {}, {}
    for spelling in written:
        if name := meant.get(spelling.upper()):
            matches[spelling] = name
        elif same := [each for each in (spelling, _in_capitals(spelling)) if each in exact]:
            matches[spelling] = same[0]
        elif len(found := candidates(spelling, exact, home, mixed)) > 1:
            raise DataError(
                f"{spelling} could be {' or '.join(found)}. Spell it as one of them, or put "
                f"{symbol_line(spelling, found[0])}."
            )
        elif found:
            matches[spelling] = found[0]
        elif near := _lookalikes(spelling, exact):
            apart[spelling] = near[0]
    return matches, _account(matches, apart, meant, home)


def candidates(
    spelling: str, known: frozenset[str], home: str = "", mixed: bool = False
) -> list[str]:
    """What ``spelling`` could be among ``known``, in a table of one or of ``mixed`` countries."""
    near = _lookalikes(spelling, known)
    found = [t for t in near if _is_one_security(spelling, t, _index(known)[1], home, mixed)]
    if found and spelling.isalnum():
        # Where its punctuation is lost, ABC may be A.BC as well as AB.C.
        found = [t for t in near if t in found or not split_symbol(t).country]
    if spelling.startswith("0"):
        # Its zeros were not dropped, so 000660 is Seoul's and not Hong Kong's 0660.
        found = [t for t in found if split_symbol(t).bare == spelling] or found
    return [t for t in found if loose_key(t) == loose_key(spelling)] or found


def symbol_line(spelling: str, ticker: str = "TICKER") -> str:
    """For a remedy: how a user says that ``spelling`` means ``ticker``."""
    return f'"{spelling}" = "{ticker}" under [symbols] in ssd.toml'


def _lookalikes(spelling: str, known: frozenset[str]) -> list[str]:
    return sorted({ticker for key in _keys(spelling) for ticker in _index(known)[0].get(key, ())})


@lru_cache(maxsize=4)
def _index(known: frozenset[str]) -> tuple[dict[str, list[str]], set[tuple[str, ...]]]:
    """The ``known`` tickers under each of their loose keys; and their parts, without marks."""
    alike = defaultdict(list)
    for ticker in known:
        for key in _keys(ticker):
            alike[key].append(ticker)
    return alike, {_parts(split_symbol(ticker).bare) for ticker in known}


def _in_capitals(ticker: str) -> str:
    return _PREFERRED.sub("-P", ticker).upper()


def _parts(ticker: str) -> tuple[str, ...]:
    """Spreadsheets drop the zero of 0700, and brokers mark their footnotes with ! or *."""
    return tuple(re.findall(r"[^-./_ ^!*]+", _in_capitals(ticker).lstrip("0")))


def _keys(ticker: str) -> set[str]:
    return {loose_key(ticker), loose_key(split_symbol(ticker).bare)}


def _is_one_security(
    spelling: str, ticker: str, roots: set[tuple[str, ...]], home: str, mixed: bool
) -> bool:
    ours, theirs = split_symbol(_in_capitals(spelling)), split_symbol(ticker)
    given, listed = _parts(ours.bare), _parts(theirs.bare)
    if ours.is_index or theirs.is_index:
        # The DAX that an account holds is a fund, and not ^DAX.
        is_apart = ours.country or theirs.country or (home and ours.is_index != theirs.is_index)
        return "".join(given) == "".join(listed) and not is_apart
    if given != listed and not _is_class_run_together(given, listed, roots):
        # VOD_L is VOD.L. But ON is not O.N, which is O in New York, and SAN-PA may not be SAN.PA.
        return _parts(spelling) == _parts(ticker) and (not home or "_" in spelling + ticker)
    if ours.country and theirs.country:
        return ours.country == theirs.country
    if home:
        return (ours.country or theirs.country)[:2] in ("", home.replace(_ANYWHERE, HOME))
    return ours.country in ("", HOME) or not mixed


def _is_class_run_together(
    given: tuple[str, ...], listed: tuple[str, ...], roots: set[tuple[str, ...]]
) -> bool:
    """BRKB is BRK.B. But T-PC is not TPC, nor F-B FB; and where MS is listed, MS-A is not MSA."""
    root, *_ = max(given, listed, key=len) or ("",)
    whole = "".join(given)
    is_class = len(whole) - 1 == len(root) > 1 and (len(listed) > 1 or (root,) not in roots)
    # Names longer than any ticker do not coincide by chance.
    return whole == "".join(listed) and (is_class or len(whole) > 5)


def _account(
    matches: dict[str, str], apart: dict[str, str], meant: Mapping[str, str], home: str
) -> list[Diagnostic]:
    """The matches that go beyond letter case, and the lookalikes that were kept apart."""
    loose = {old: new for old, new in matches.items() if old.upper() != new.upper()}
    guessed = {old: new for old, new in loose.items() if old.upper() not in meant}
    # A file that has both spellings may mean two different stocks, and a bare ticker may be an
    # American receipt for a foreign share.
    doubtful = [
        (old, new)
        for old, new in guessed.items()
        if (_parts(old) != _parts(new) if home else new in matches)
        or (split_symbol(old).country or HOME) != (split_symbol(new).country or HOME)
    ]
    said = []
    if loose:
        pairs = some_of((f"{old} as {new}" for old, new in loose.items()), 20 if home else 5)
        text = f"Matched by {'spelling' if guessed else '[symbols]'}: {pairs}."
        for old, new in doubtful[:1]:
            text += f' To confirm one, put {symbol_line(old, new)}; to deny it, "{old}" = "{old}".'
        # In a table, a sure match is only how it was read. One that is traded is always shown.
        is_told = bool(doubtful or (home and guessed))
        code, tickers = "tickers-matched" if is_told or home else "read", tuple(loose.values())
        said.append(Diagnostic(code, text, tickers, own_level="warning" if is_told else None))
    if apart:
        pairs = some_of(f"{old} is not {new}" for old, new in apart.items())
        remedy = f"If they are one, put a line like {symbol_line(*next(iter(apart.items())))}."
        text = f"Taken for different securities: {pairs}. {remedy}"
        level: Level | None = "warning" if home else None
        said.append(Diagnostic("tickers-kept-apart", text, tuple(apart.values()), own_level=level))
    return said
