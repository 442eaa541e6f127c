"""The roles that a table's columns can have, the headers that mean each, and vendors' layouts."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from zipline_ssd.data.sector_names import plain

_DATE = (
    "date dates tradedate tradingdate pricedate datadate observationdate dlycaldt asofdate datum "
    "caldt pdate fecha datetime timestamp windowstart session dt day time period"
)
_LIST_DATE = f"{_DATE} asof effectivedate holdingsdate rebalancedate reportdate monthend month"
_SURE_TICKER = "ticker tickers symbol symbols tickersymbol"
_TICKER = (
    f"{_SURE_TICKER} holdingticker issuerticker asset tic cotic ric stock security instrument "
    "code permno sid id isin gvkey fsymid"
)
_ADJUSTED = (
    "adjclose adjustedclose closeadj closeadjusted adjusted adjprice adjustedprice adjcloseprice "
    "adjustedcloseprice adjustedclosingprice adjustmentclose"
)
_CLOSE = (
    "close closelast closeprice closingprice pxlast lastprice price schlusskurs schluss zuletzt "
    "clôture cierre priceclose trpriceclose trdprc1 pprice totreturnindexgrossdvds"
)
_SECTOR = "sector sectors gicssector sectorname sektor setor secteur settore"
# These mean the last day in, as CRSP's and Compustat's do, and not the first day out.
_LAST_DAY = "ending mbrenddt thru through thrudate lastday lastdate"
_START = (
    "start startdate from fromdate validfrom begin entry mbrstartdt startdt firstday firstdate "
    "effectivefrom joined entrydate begindate"
)
_END = f"end enddate to todate validto until exit {_LAST_DAY} enddt effectiveto left exitdate"

_PRICES = {
    "date": _DATE,
    "ticker": _TICKER,
    "adjusted_close": _ADJUSTED,
    "close": _CLOSE,
    "raw_close": "dlyprc dlyclose prccd rawclose closeunadj unadjustedclose prc",
    "level": "last level value nav px",
    "volume": "volume vol pxvolume volumen dlyvol cshtrd acvoluns pvolume",
    "adjusted_volume": "adjvolume adjustedvolume",
    "total_return": "ret dlyret totalreturn totret return returns dailyreturn",
    "price_return": "retx dlyretx",
    # As exchanges publish them: against a close that they have lowered by what went ex.
    "previous_close": "preclose prevclose previousclose",
    "percent_change": "pctchg pctchange changepct changepercent percentchange",
    # These three run on from day to day, and the first holds dividends as well as splits.
    "adjustment_factor": "adjfactor adjustmentfactor cumadjfactor",
    "cumulative_split": "cfacpr dlycumfacpr ajexdi",
    "cumulative_dividend": "trfd",
    "split": "split splits splitfactor splitcoefficient splitratio stocksplit stocksplits",
    "dividend": "dividend dividends divcash dividendamount cashdividend exdividend divamt divd "
    "dividende dividendo",
    "delisting_return": "dlret",
    "security_id": "permno lpermno permaticker",
    "issue": "iid",
    "share_class": "shrcls shareclass",
}
_FUND = {
    "date": _LIST_DATE,
    "ticker": _TICKER,
    "name": "name securityname holdingname description securitydescription holding company "
    "companyname",
    "asset_class": "assetclass assettype",
    "security_type": "securitytype instrumenttype type",
    "exchange": "exchange",
    "sector": _SECTOR,
}
_WRITTEN = {
    "prices": _PRICES,
    "benchmarks": _PRICES,
    "volumes": {role: _PRICES[role] for role in ("date", "ticker", "volume")},
    "sectors": {
        "date": _LIST_DATE,
        "ticker": _TICKER,
        "sector": f"{_SECTOR} subset subsets tag tags group industry tags1 tag1 sector1 subset1",
        "exchange": "exchange",
        "start": _START,
        "end": _END,
    },
    "membership": _FUND
    | {
        "ticker": f"{_TICKER} constituents constituent members components",
        "start": f"{_START} added dateadded datefirstadded addeddate",
        "end": f"{_END} removed dateremoved removeddate",
        "action": "action event changetype",
        "member": "",
    },
    "index_weights": _FUND
    | {
        "weight": "weight indexweight weights weighting weightpct weightpercent portfolioweight "
        "percent percentage pct ofnetassets percentofnetassets offund percentoffund offunds "
        "ofportfolio ofindex allocation marketweight",
        "value": "marketvalue marketcap marketcapitalization marketcapitalisation mktcap mktval "
        "mcap value",
        "factor": "factor gamma",
        "shares": "indexshares shares sharesoutstanding sharesheld quantity",
        "price": "price close lastprice",
        "currency": "currency ccy localcurrency tradingcurrency",
        "index": "indexname indexcode indexid fundticker fundname fund etf index",
    },
    "subsets": {
        "subset": "subset subsets sector sectors name",
        "benchmark": "benchmark index etf symbol ticker",
        "target": "target targetweight weight",
        "lower": "lower lowerbound min minimum minweight",
        "upper": "upper upperbound max maximum maxweight",
    },
    "risk_free": {
        "date": _DATE,
        "rate": f"rate riskfree riskfreerate rf yield value {_ADJUSTED} {_CLOSE}",
    },
    "signal": {"date": _LIST_DATE, "time": "", "ticker": _TICKER, "score": "score signal"},
    "holdings": {
        "ticker": f"{_TICKER} stocksymbol equitysymbol securitysymbol symbolcusip symbolisin "
        "symboolisin financialinstrument slice epic tidm",
        # Amount comes last, as it is more often money.
        "shares": "shares quantity qty sharesheld numberofshares units position ownedquantity "
        "openquantity sharesowned noofshares unitsheld quantityheld pos aantal anzahl stück "
        "stückzahl quantité quantità cantidad antal amount",
        "account": "accountnumber accountid clientaccountid accountno account accountname "
        "portfolio",
        "name": "description securitydescription investmentname securityname name product",
        "asset_class": "assetclass assetcategory assettype securitytype sectype instrumenttype",
        "security_type": "type producttype investmenttype holdingtype kind",
        "side": "side longshort ls position positiontype direction",
        # A share has none of these.
        "terms": "strike strikeprice expiry expiration expirationdate expirydate exp maturity "
        "maturitydate coupon couponrate",
        "multiplier": "multiplier mult",
        "currency": "currency ccy currencyprimary",
        "exchange": "listingexchange exchange",
        "price": "price lastprice markprice closeprice shareprice",
        "value": "marketvalue mktval currentvalue positionvalue totalvalue value equity balance",
        "date": "date asof asofdate reportdate cobdate positiondate statementdate",
        # Lots may have these too, but then beside what they cost or are worth.
        "trade_date": "tradedate tradetime executiondate executiontime orderdate filldate filltime "
        "datetime time",
        # These say what was done in a row, if they hold words such as Buy.
        "buy_or_sell": "action side bs buysell direction",
        "action": "activity activitytype type ordertype transaction status",
        # Only transactions and orders have these. Lots have trade dates and commissions too.
        "transaction": "transactiontype transcode transactioncode transactiondate activitydate "
        "rundate settledate settlementdate proceeds netamount datesold saledate selldate closedate "
        "closeddate dateclosed orderid tradeid tradeprice tprice sharesbefore sharesafter "
        "orderquantity orderqty ordertype orderstatus limitprice tif",
    },
}
# By table and role, the headers as `key` spells them, the most preferred first.
ROLES = {
    table: {role: tuple(names.split()) for role, names in roles.items()}
    for table, roles in _WRITTEN.items()
}

DATE, SURE_TICKER, LAST_DAY = (tuple(names.split()) for names in (_DATE, _SURE_TICKER, _LAST_DAY))
TICKER = ROLES["prices"]["ticker"]
CLOSE_ROLES = ("adjusted_close", "close", "raw_close", "level")
# What may say how much of an index a stock is, the most direct first.
AMOUNTS = ("weight", "value", "factor", "shares")
# The roles of a list's columns that hold numbers, and dates.
NUMERIC = (*AMOUNTS, "price", "score", "volume", "target", "lower", "upper")
DATED = ("date", "start", "end")
IDENTIFYING = ("security_id", "issue", "share_class")
ANY_CLOSE = tuple(name for role in CLOSE_ROLES for name in ROLES["prices"][role])
# The others could be tickers too, so they count only where the layout is otherwise clear.
SURE_CLOSE = frozenset(ANY_CLOSE) - {*ROLES["prices"]["level"], "prc"}
# What stands beside a close and changes nothing.
IDLE_FIELDS = (
    *("open", "high", "low", "adjopen", "adjhigh", "adjlow"),
    *("capitalgains", "change", "openint", "vwap"),
)
FIELDS = frozenset(ANY_CLOSE + IDLE_FIELDS).union(
    *(ROLES["prices"][role] for role in ("volume", "adjusted_volume", "split", "dividend"))
)


@dataclass(frozen=True)
class Vendor:
    """What a vendor's file means, where neither its headers' usual sense nor its values say.

    Attributes
    ----------
    marks
        The headers by which it is known, as `key` spells them. All must be there.
    columns, rows
        As under ``[TABLE.columns]`` and ``[TABLE.rows]`` in ``ssd.toml``.
    usually_adjusted
        Its splits and dividends are for information, unless the prices jump at the splits.
    signed_quotes
        A minus marks the average of bid and ask.
    """

    name: str
    marks: tuple[str, ...]
    columns: Mapping[str, str] = field(default_factory=dict)
    rows: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    usually_adjusted: bool = False
    signed_quotes: bool = False


VENDORS = (
    Vendor("yfinance", ("stocksplits",), usually_adjusted=True),
    *(Vendor("CRSP", (mark,), signed_quotes=True) for mark in ("prc", "dlyprc", "permno")),
    Vendor(
        "NSE",
        ("symbol", "series", "prevclose"),
        columns={"volume": "TTL_TRD_QNTY"},
        rows={"SERIES": ("EQ", "BE", "BZ", "SM", "ST")},
    ),
)


@lru_cache(maxsize=1024)
def key(name: str) -> str:
    """A header in lower case, without punctuation or a unit in brackets."""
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


def role_called(table: str, word: str) -> str | None:
    """The role that a user means by ``word``: its own name, or one of its headers."""
    roles = ROLES[table]
    meant = [role for role in roles if key(role) == key(word)]
    return next(iter(meant or [role for role in roles if key(word) in roles[role]]), None)


def is_unnamed(name: str) -> bool:
    """Whether a header cell is empty, or what pandas writes for one that was."""
    return not name or name.lower().startswith("unnamed: ")
