"""The names that brokers give to their columns, spelt as `columns.key` spells them."""

from zipline_ssd.data.tables.columns import SHARES as _SHARES
from zipline_ssd.data.tables.columns import TICKER as _TICKER
from zipline_ssd.data.tables.columns import names

TICKER = _TICKER + names(
    "stocksymbol equitysymbol securitysymbol symbolcusip symbolisin symboolisin "
    "financialinstrument slice epic tidm"
)
# Amount comes last, as it is more often money.
SHARES = tuple(name for name in _SHARES if name != "amount") + names(
    "ownedquantity openquantity sharesowned noofshares unitsheld quantityheld pos aantal anzahl "
    "stück stückzahl quantité quantità cantidad antal amount"
)
ACCOUNT = names("accountnumber accountid clientaccountid accountno account accountname portfolio")
DESCRIPTION = names("description securitydescription investmentname securityname name product")
ASSET_CLASS = names("assetclass assetcategory assettype securitytype sectype instrumenttype")
SIDE = names("side longshort ls position positiontype direction")
OPTION_TERMS = names("strike strikeprice")
VALUE = names("marketvalue mktval currentvalue positionvalue totalvalue value equity balance")
AS_OF = names("date asof asofdate reportdate cobdate positiondate statementdate")

# These say what was done in a row, if they hold words such as Buy.
SIDE_OF_TRADE = names("action side bs buysell direction")
ACTION = SIDE_OF_TRADE + names("activity activitytype type ordertype transaction")
# Only a list of transactions has these. Lots have trade dates and commissions too.
OF_TRANSACTIONS = names(
    "transactiontype transcode transactioncode transactiondate activitydate rundate settledate "
    "settlementdate proceeds netamount datesold saledate selldate closedate closeddate dateclosed "
    "orderid tradeid tradeprice tprice"
)
# Lots may have these too, but then beside what they cost or are worth.
WHEN_TRADED = names(
    "tradedate tradetime executiondate executiontime orderdate filldate filltime datetime time"
)
HOLDINGS = {
    "ticker": TICKER,
    "shares": SHARES,
    "account": ACCOUNT,
    "name": DESCRIPTION,
    "asset_class": ASSET_CLASS,
    "security_type": names("type producttype investmenttype holdingtype kind"),
    "side": SIDE,
    "strike": OPTION_TERMS,
    "expiry": names("expiry expiration expirationdate expirydate exp maturity maturitydate"),
    "coupon": names("coupon couponrate"),
    "currency": names("currency ccy currencyprimary"),
    "value": VALUE,
    "price": names("price"),
    "date": AS_OF,
    "buy_or_sell": SIDE_OF_TRADE,
    "action": ACTION,
    "transaction": OF_TRANSACTIONS
    + names("sharesbefore sharesafter orderquantity orderqty ordertype orderstatus limitprice tif"),
    "trade_date": WHEN_TRADED,
}
