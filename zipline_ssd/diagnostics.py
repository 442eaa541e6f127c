"""All that a user should be told about data, decisions and runs: one type, and its codes.

Results store the codes, so a released one is not renamed.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, get_args

Level = Literal["warning", "assumption", "detail"]
LEVELS: tuple[Level, ...] = get_args(Level)

# Causes that several codes share. The serious ones are never crowded out of sight by others.
SURVIVORSHIP, HINDSIGHT = "survivorship", "hindsight"
DIVIDENDS = "dividends that its index may lack"
FLATTERING = (SURVIVORSHIP, HINDSIGHT, DIVIDENDS)
SERIOUS = (SURVIVORSHIP, HINDSIGHT, "prices", "free trading", "failures")

Harm = Callable[[float], float]


@dataclass(frozen=True)
class Diagnostic:
    """One case of something that was noticed. Programs go by its code, never by its words.

    Attributes
    ----------
    code
        A key of the catalogue, which gives like cases their title, level and remedy.
    text
        This case, such as ``AAA -50% on 2023-01-04``, or a sentence or two.
    tickers
        The stocks or indices that it touches; none if it is about the whole.
    first, last
        The ISO dates that it spans, if it has any.
    size
        For ranking the cases of one code: larger is worse.
    own_level, own_remedy
        In place of the catalogue's.
    table, file
        Where a reader noticed it.
    outside_index
        Its stock was no member at the time, so no built index held it.
    effect
        The share of a result that it may have changed, once that has been weighed.
    """

    code: str
    text: str
    tickers: tuple[str, ...] = ()
    first: str | None = None
    last: str | None = None
    size: float = 0.0
    own_level: Level | None = None
    own_remedy: str | None = None
    table: str = ""
    file: str = ""
    outside_index: bool = False
    effect: float | None = None

    def __post_init__(self) -> None:
        if self.code not in CATALOGUE:
            raise KeyError(f"{self.code} is not in the catalogue of diagnostics.")

    @property
    def kind(self) -> "Kind":
        return CATALOGUE[self.code]

    @property
    def title(self) -> str:
        return self.kind.title

    @property
    def level(self) -> Level:
        return self.own_level or self.kind.level

    @property
    def remedy(self) -> str:
        return self.kind.remedy if self.own_remedy is None else self.own_remedy

    @property
    def warning(self) -> bool:
        return self.level == "warning"

    @property
    def sentence(self) -> str:
        """The case and its remedy."""
        return f"{self.text.removesuffix('.')}. {self.remedy}".rstrip()

    def to_record(self) -> dict[str, Any]:
        """In built-in types, under the names that stored results have had since format 2."""
        return {
            "code": self.code,
            "level": self.level,
            "kind": self.title,
            "case": self.text,
            "advice": self.remedy,
            "symbols": self.tickers,
            "first": self.first,
            "last": self.last,
            "size": self.size,
            "outside_index": self.outside_index,
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Diagnostic":
        """Read `to_record`'s. Format 2 has no codes, and its titles spell them."""
        code, text = record.get("code") or _code_of(record["kind"]), record["case"]
        if code not in CATALOGUE:
            code, text = "other", f"{record['kind']}: {text}"
        kind, level, remedy = CATALOGUE[code], record.get("level"), record.get("advice")
        return cls(
            code,
            text,
            tuple(record.get("symbols", ())),
            record.get("first"),
            record.get("last"),
            record.get("size", 0.0),
            None if level == kind.level else level,
            None if remedy == kind.remedy else remedy,
            outside_index=record.get("outside_index", False),
        )


def _code_of(title: str) -> str:
    if title.startswith("Reading of "):
        return "reading"
    return re.sub("[%']", "", title.lower()).replace(" ", "-")


def _about(effect: float) -> Harm:
    return lambda _: effect


def _times(rate: float) -> Harm:
    return lambda size: rate * size


def _move(doubt: float) -> Harm:
    """For a size that is the factor by which a price moved."""
    return lambda factor: doubt * max(factor - 1, 0)


_WHOLE_MOVE, _A_SESSION, _SOME = _move(1), _times(0.002), _about(0.01)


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
    cause
        Codes that share it are told as one.
    harm
        From a case's size, the share that it may change of the money that it touches. The figures
        are rough: they only rank.
    """

    title: str
    level: Level = "warning"
    remedy: str = ""
    orders: bool = False
    fault: bool = False
    lasting: bool = False
    cause: str = ""
    harm: Harm = _about(0.005)


def _fault(title: str, remedy: str, harm: Harm = _WHOLE_MOVE, cause: str = "prices") -> Kind:
    return Kind(title, "warning", remedy, orders=True, fault=True, cause=cause, harm=harm)


def _doubt(title: str, remedy: str = "", harm: Harm = _SOME, cause: str = "") -> Kind:
    return Kind(title, "warning", remedy, orders=True, cause=cause, harm=harm)


def _lasting(title: str, level: Level = "warning", cause: str = "") -> Kind:
    return Kind(title, level, orders=True, lasting=True, cause=cause, harm=_SOME)


def _of_scores(title: str, remedy: str) -> Kind:
    return _doubt(title, remedy, _about(0.03), "scores")._replace(lasting=True)


def _hindsight(title: str, remedy: str = "") -> Kind:
    return Kind(title, remedy=remedy, cause=HINDSIGHT, harm=_about(0.04))


_CARRIED = "Up to 5 sessions are carried forward"

CATALOGUE = {
    # Reading
    "read": Kind("How it was read", "detail"),
    "guessed-column": _doubt("Guessed columns"),
    "unused-column": _doubt("Columns not used"),
    "adjustment-guessed": _doubt("Splits and dividends"),
    "price-column": Kind("Column of prices", "detail"),
    "reading": _doubt(
        "Dropped or assumed", "`zipline-ssd check` says how each file was read.", _about(0.005)
    ),
    "tickers-matched": Kind("Tickers matched by spelling", "detail", orders=True, lasting=True),
    "tickers-kept-apart": Kind("Lookalike tickers kept apart", "detail", orders=True),
    "unknown-tickers": _lasting("Tickers that name nothing"),
    "signal-with-hindsight": _hindsight("Signal with hindsight")._replace(lasting=True),
    "holdings-left-out": _doubt("Holdings left out"),
    "holdings-in-doubt": _doubt("Holdings in doubt"),
    "footer": Kind("Totals or remarks left out", "detail"),
    "about-this-data": Kind("About this data", harm=_about(0.02)),
    "no-membership-data": Kind(
        "No membership data",
        remedy="If they are today's members, survivorship flatters the result. Add a membership "
        "table, or a universe that changes.",
        cause=SURVIVORSHIP,
        harm=_about(0.05),
    ),
    "built-indices": Kind("Built indices", "assumption"),
    "members-left-out": Kind(
        "Members left out",
        "detail",
        "They have no prices. Add them, or spell the tickers as the prices do.",
        cause=SURVIVORSHIP,
    ),
    "undated-sectors": Kind("Undated sectors", "assumption"),
    "sectors-with-hindsight": Kind("Sectors with hindsight"),
    "index-weights-with-hindsight": _hindsight("Index weights with hindsight"),
    "index-weight-without-prices": _doubt("Index weight without prices", "", _times(0.2), "reach"),
    # Data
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
        "Jumps after a long gap",
        "If another company took the ticker, give each a name of its own.",
        _move(0.5),
    ),
    "other-large-jumps": _doubt(
        "Other large jumps", "Check them against another source.", _move(0.1)
    ),
    "jumps-in-an-index": _fault(
        "Jumps in an index", "Check its levels or, if it was built, its members' prices."
    ),
    "prices-that-are-not-daily": _fault(
        "Prices that are not daily",
        "The days between look riskless. Give a close for each trading day.",
        _times(0.05),
        "gaps",
    ),
    "a-thin-last-day": _fault(
        "A thin last day",
        "Stocks without a close that day count as delisted. Complete the row, or remove it.",
        _about(0.05),
    ),
    "stale-prices": _doubt(
        "Stale prices", "A price that never moves looks riskless.", _A_SESSION, "gaps"
    ),
    "members-without-prices": _doubt(
        "Members without prices", "They cannot be bought on those days.", _times(0.0005), "gaps"
    ),
    "gaps-in-prices": _doubt(
        "Gaps in prices",
        f"{_CARRIED}; a longer gap in the lookback window makes a stock ineligible.",
        _A_SESSION,
        "gaps",
    ),
    "index-levels-carried-forward": _doubt(
        "Index levels carried forward",
        f"{_CARRIED}, as returns of 0. Supply the missing levels.",
        _times(0.0005),
    ),
    "share-of-members-with-prices": Kind(
        "Share of members with prices",
        remedy="Stocks that failed or were taken over are the likeliest to lack them, and such "
        "survivorship flatters a backtest.",
        cause=SURVIVORSHIP,
        harm=_times(0.5),
    ),
    "funds-among-the-stocks": _doubt(
        "Funds among the stocks", "They can be bought, because a table lists them as stocks."
    ),
    "targets-that-miss-100": _fault(
        "Targets that miss 100%", "A run needs bounds that can sum to 100%.", _about(0.01), ""
    ),
    "synthetic-data": Kind("Synthetic data", "assumption", harm=_about(1)),
    "price-index": Kind(
        "Price index",
        remedy="That flatters the strategy by about the dividend yield. Give total-return indices.",
        cause=DIVIDENDS,
        harm=_about(0.02),
    ),
    "dividends-unknown": Kind(
        "Dividends unknown",
        remedy="If only the stocks do, the strategy is flattered by about the dividend yield. Set "
        "index_dividends in ssd.toml.",
        cause=DIVIDENDS,
    ),
    "tickers-without-any-price": Kind(
        "Tickers without any price", "detail", "They are never bought."
    ),
    "outside-ziplines-range": Kind(
        "Outside zipline's range",
        remedy="Rescaled or capped in zipline's bars, exact for the optimiser.",
    ),
    # Decisions
    "failed-decisions": _doubt("Failed decisions", "", _about(1), "failures"),
    "relaxed-turnover": _doubt("Turnover limit relaxed", "", _about(0.03)),
    "relaxed-budget": _doubt("Tracking budget relaxed", "", _about(0.03), "budget"),
    "relaxed-limits": Kind("Relaxed decisions"),
    "not-proved-optimal": Kind("Not proved optimal", "assumption"),
    "solver-fallbacks": Kind("Solver fallbacks", "detail"),
    "sectors-left-out": _doubt("Sectors left out", "", _times(0.2)),
    "young-indices": _doubt("Young indices"),
    "halted-holdings": _doubt("Halted holdings", "", _about(0.002), "gaps"),
    "poor-fit-of-targets": _doubt("Poor fit of targets"),
    "old-index-weights": _doubt("Old index weights"),
    "few-scores": _of_scores(
        "Few scores", "A stock without one counts as average. Check the signal's tickers and dates."
    ),
    "equal-scores": _of_scores("Equal scores", "The signal then favours no stock."),
    "old-scores": _of_scores("Old scores", "A score holds until the next. Add newer ones."),
    "targets-by-count": _lasting("Targets by count"),
    "estimated-targets": _lasting("Estimated targets", "assumption"),
    "estimated-index-weights": _lasting("Estimated index weights", "assumption"),
    "index-partly-out-of-reach": _lasting("Index partly out of reach", cause="reach"),
    "forecast-from-a-short-history": _lasting("Forecast from a short history", cause="budget"),
    "stocks-do-not-explain-the-index": _lasting("Stocks do not explain the index", cause="budget"),
    # Orders
    "stale-data": _doubt("Stale data"),
    "past-closes": _doubt("Past closes"),
    "unpriced-holdings": _doubt("Holdings without a price"),
    "index-fund-held": _doubt("Index fund held"),
    "relaxed-bounds": _doubt("Sector bounds relaxed"),
    "relaxed-positions": _doubt("Limits on positions relaxed"),
    "buffer-refilled": _doubt("Buffer refilled"),
    "nothing-to-trade": _doubt("Nothing to trade"),
    "turnover-limit-bound": _doubt("Turnover limit bound"),
    "rounding": _doubt("Rounding"),
    "account-over-budget": _doubt("Account over budget"),
    # Runs
    "money-in-delisted-stocks": Kind(
        "Money in delisted stocks",
        remedy="zipline keeps a delisted stock at its last price until the bundle's "
        "auto_close_date, and that money earns nothing. Ingest with an auto_close_date of the day "
        "after the last price.",
        harm=_about(0.1),
    ),
    "unpaid-dividends": Kind(
        "Unpaid dividends",
        remedy="zipline pays a dividend only if its ex-date and pay date are both trading days, in "
        "that order; csvdir gives no pay date. The strategy is understated by these. Correct the "
        "dates, or ingest adjusted closes.",
        harm=_times(1),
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
    "no-trades": Kind("No trades", cause="failures", harm=_about(0.5)),
    "idle-cash": Kind("Idle cash", harm=_times(0.3)),
    "short-positions": Kind(
        "Short positions",
        remedy="No decision sells short, so look at the algorithm's own orders.",
        harm=_about(0.03),
    ),
    "unfilled-orders": Kind("Unfilled orders", harm=_times(0.5)),
    "late-fills": Kind("Late fills", harm=_times(0.1)),
    "negative-cash": Kind("Negative cash", harm=_times(0.25)),
    "rounding-over-budget": Kind("Shares beyond the budget", cause="budget", harm=_times(0.1)),
    "over-budget": Kind(
        "Over budget",
        remedy="The budget binds a forecast, not the outcome.",
        cause="budget",
        harm=_times(0.05),
    ),
    "no-costs": Kind(
        "No costs",
        remedy="Set cost_bps.",
        cause="free trading",
        harm=lambda cost: min(0.01 + cost, 0.03),
    ),
    "no-commission": Kind("No commission", "assumption"),
    "same-close-fills": Kind(
        "Same-close fills", remedy="Set fill to next-close.", cause="free trading"
    ),
    "targets-with-hindsight": _hindsight(
        "Targets with hindsight", "Nobody knew them before then. Set targets to implied."
    ),
    "fixed-targets": _hindsight(
        "Fixed targets", "If they were set after the run's start, they carry hindsight."
    ),
    "one-optimum-of-many": Kind(
        "One optimum of many",
        remedy="Another of them would have earned something else.",
        harm=_about(0.02),
    ),
    "no-risk-free-rate": Kind("No risk-free rate", "assumption"),
    "short-run": Kind("Short run", "assumption"),
    "rows-from-another-release": Kind("Rows from another release"),
    "rows-computed-again": Kind("Rows computed again"),
    "not-the-papers-market": Kind("Not the paper's market", harm=_about(1)),
    "other": Kind("Other"),
    # Fetching
    "fetched": Kind("What was fetched", "detail"),
    "source-failed": _doubt("A source failed"),
    "last-close-incomplete": _doubt("Last close incomplete"),
    "another-company": Kind("Another company's prices"),
    "sectors-unknown": Kind("Sectors unknown"),
    "exits-undated": Kind("Exits without a date", remedy="A later fetch corrects this."),
}
