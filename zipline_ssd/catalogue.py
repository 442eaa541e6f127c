"""What each diagnostic's code means. Results store the codes, so a released one is not renamed."""

from typing import Literal, NamedTuple

Level = Literal["warning", "assumption", "detail"]


class Kind(NamedTuple):
    """The words for one code.

    Attributes
    ----------
    level
        Its level until a run shows its effect.
    remedy
        What follows from it and what to do, unless a case says that itself.
    orders
        It can change a list of orders, and not only a backtest's figures.
    fault
        It is more likely an error in the data than an event in the market.
    lasting
        It holds alike at many decisions, and so is told once a run.
    """

    title: str
    level: Level = "warning"
    remedy: str = ""
    orders: bool = False
    fault: bool = False
    lasting: bool = False


def _fault(title: str, remedy: str) -> Kind:
    return Kind(title, "warning", remedy, orders=True, fault=True)


def _doubt(title: str, remedy: str = "") -> Kind:
    return Kind(title, "warning", remedy, orders=True)


def _lasting(title: str, level: Level = "warning") -> Kind:
    return Kind(title, level, orders=True, lasting=True)


_CARRIED = "Up to 5 sessions are carried forward"

_READING = {
    "read": Kind("How it was read", "detail"),
    "price-column": Kind("Column of prices", "detail"),
    "reading": Kind(
        "Dropped or assumed", remedy="`zipline-ssd check` says how each file was read."
    ),
    "tickers-matched": Kind("Tickers matched by spelling", "detail", orders=True),
    "tickers-kept-apart": Kind("Lookalike tickers kept apart", "detail", orders=True),
    "unknown-tickers": _doubt("Tickers that name nothing"),
    "signal-with-hindsight": Kind("Signal with hindsight"),
    "footer": Kind("Totals or remarks left out"),
    "about-this-data": Kind("About this data"),
    "no-membership-data": Kind("No membership data"),
    "built-indices": Kind("Built indices", "assumption"),
    "members-left-out": Kind(
        "Members left out",
        "detail",
        "They have no prices. Add them, or spell the tickers as the prices do.",
    ),
    "index-weights-with-hindsight": Kind("Index weights with hindsight"),
    "index-weight-without-prices": _doubt("Index weight without prices"),
}

_DATA = {
    "likely-changes-of-unit": _fault(
        "Likely changes of unit",
        "Quote each stock in one unit throughout, not now pence and now pounds.",
    ),
    "spikes-that-revert": _fault(
        "Spikes that revert", "Correct those closes or empty them, unless the move was real."
    ),
    "likely-unadjusted-splits": _fault(
        "Likely unadjusted splits", "Use adjusted closes, unless the move was real."
    ),
    "jumps-after-a-long-gap": _doubt(
        "Jumps after a long gap", "If another company took the ticker, give each a name of its own."
    ),
    "other-large-jumps": _doubt("Other large jumps", "Check them against another source."),
    "jumps-in-an-index": _fault(
        "Jumps in an index", "Check its levels or, if it was built, its members' prices."
    ),
    "prices-that-are-not-daily": _fault(
        "Prices that are not daily",
        "The days between look riskless. Give a close for each trading day.",
    ),
    "a-thin-last-day": _fault(
        "A thin last day",
        "Stocks without a close that day count as delisted. Complete the row, or remove it.",
    ),
    "stale-prices": _doubt("Stale prices", "A price that never moves looks riskless."),
    "members-without-prices": _doubt(
        "Members without prices", "They cannot be bought on those days."
    ),
    "gaps-in-prices": _doubt(
        "Gaps in prices",
        f"{_CARRIED}; a longer gap in the lookback window makes a stock ineligible.",
    ),
    "index-levels-carried-forward": _doubt(
        "Index levels carried forward", f"{_CARRIED}, as returns of 0. Supply the missing levels."
    ),
    "share-of-members-with-prices": Kind(
        "Share of members with prices",
        remedy="Stocks that failed or were taken over are the likeliest to lack them, so this "
        "flatters a backtest.",
    ),
    "funds-among-the-stocks": _doubt(
        "Funds among the stocks", "They can be bought, because a table lists them as stocks."
    ),
    "targets-that-miss-100": _doubt(
        "Targets that miss 100%", "A run needs bounds that can sum to 100%."
    ),
    "tickers-without-any-price": Kind(
        "Tickers without any price", "detail", "They are never bought."
    ),
    "outside-ziplines-range": Kind(
        "Outside zipline's range",
        remedy="Rescaled or capped in zipline's bars, exact for the optimiser.",
    ),
}

_DECISIONS = {
    "failed-decisions": _doubt("Failed decisions"),
    "relaxed-turnover": _doubt("Turnover limit relaxed"),
    "relaxed-budget": _doubt("Tracking budget relaxed"),
    "solver-fallbacks": Kind("Solver fallbacks", "detail"),
    "sectors-left-out": _doubt("Sectors left out"),
    "young-indices": _doubt("Young indices"),
    "halted-holdings": _doubt("Halted holdings"),
    "poor-fit-of-targets": _doubt("Poor fit of targets"),
    "old-index-weights": _doubt("Old index weights"),
    "targets-by-count": _lasting("Targets by count"),
    "estimated-targets": _lasting("Estimated targets", "assumption"),
    "estimated-index-weights": _lasting("Estimated index weights", "assumption"),
    "index-partly-out-of-reach": _lasting("Index partly out of reach"),
    "forecast-from-a-short-history": _lasting("Forecast from a short history"),
    "stocks-do-not-explain-the-index": _lasting("Stocks do not explain the index"),
}

_RUNS = {
    "money-in-delisted-stocks": Kind(
        "Money in delisted stocks",
        remedy="zipline keeps a delisted stock at its last price until the bundle's "
        "auto_close_date, and that money earns nothing. Ingest with an auto_close_date of the day "
        "after the last price.",
    ),
    "unpaid-dividends": Kind(
        "Unpaid dividends",
        remedy="zipline pays a dividend only if its ex-date and pay date are both trading days, in "
        "that order; csvdir gives no pay date. The strategy is understated by these. Correct the "
        "dates, or ingest adjusted closes.",
    ),
    "own-orders": Kind(
        "Own orders",
        remedy="The rebalancer manages the whole portfolio. A decision counts your market orders "
        "as filled, and your stop and limit orders sell only what its sales have left. To keep a "
        "stock out, give Rebalancer constraints.",
    ),
    "an-older-ingestion": Kind(
        "An older ingestion",
        remedy="Unless you chose it with a bundle timestamp, run again: %%zipline can start with "
        "the data of the moment when it was loaded.",
    ),
    "another-benchmark": Kind("Another benchmark"),
    "other": Kind("Other"),
}

CATALOGUE = _READING | _DATA | _DECISIONS | _RUNS
