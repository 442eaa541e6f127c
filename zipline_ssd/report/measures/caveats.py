"""What a reader should be told before believing a run's figures."""

from collections.abc import Iterator, Mapping
from typing import Any

from zipline_ssd.report.measures.findings import Caveat
from zipline_ssd.report.measures.run import Run
from zipline_ssd.report.output.figures_as_text import percent
from zipline_ssd.text import counted, some_of

# Less than a cent is rounding in zipline's ledger.
_OVERDRAWN = -0.01

# Words by which a decision's note is recognised, the warning's title, and what happened.
_NOTES = (
    (
        "implied targets fit poorly",
        "Poor fit of targets",
        "the sector indices fit the market badly",
    ),
    ("stood in for it", "Young indices", "today's members stood in for a built index's past"),
    ("No eligible stock in", "Sectors left out", "a sector had no eligible stock"),
    ("has no close, so it was kept", "Halted holdings", "a holding had no price and was kept"),
)


def caveats(run: Run) -> list[Caveat]:
    """The warnings that apply to ``run``."""
    return [*_of_data(run), *_of_trading(run), *_of_decisions(run), *_of_statistics(run)]


def _of_data(run: Run) -> Iterator[Caveat]:
    return data_caveats(run.facts["source"], run.facts["benchmark"])


def data_caveats(source: Mapping[str, Any], index: str) -> Iterator[Caveat]:
    """The warnings about a market, from its ``Source`` as a dict and its index's symbol."""
    built = source["built_indices"]
    if source["synthetic"]:
        yield Caveat("Synthetic data", "The prices were generated and say nothing of any market.")
    if not source["has_membership"]:
        yield Caveat(
            "No membership data",
            "The same stocks count as members throughout. If they are today's members, "
            "survivorship flatters the result.",
        )
    if source["price_indices"]:
        yield Caveat(
            "Price index",
            "The stocks' prices include dividends and the supplied indices do not, which flatters "
            "the strategy by about the dividend yield.",
        )
    elif source["price_indices"] is None and index not in built:
        yield Caveat(
            "Dividends unknown",
            f"The data does not say whether {index} includes dividends. If only the stocks do, "
            "the strategy is flattered by about the dividend yield.",
        )
    if built:
        yield Caveat(
            "Built indices",
            f"These were built from the members and are not published ones: {some_of(built, 3)}.",
        )


def _of_trading(run: Run) -> Iterator[Caveat]:
    if not run.traded:
        yield Caveat("No trades", "Nothing was bought, so the figures are those of idle cash.")
        return
    if run.same_close:
        yield Caveat(
            "Same-close fills",
            "Orders filled at the very close they were decided on, which no fund can do. "
            "Set fill to next-close to trade a day later.",
        )
    slippage, commission = run.facts["own_slippage"], run.facts["own_commission"]
    if not run.commissions.any():
        if slippage not in (None, "NoSlippage"):
            yield Caveat("No commission", f"The only cost of trading is what {slippage} added.")
        else:
            remedy = f"{commission} charged nothing" if commission else "Set cost_bps to charge it"
            yield Caveat("No costs", f"Trading was free. {remedy}.")
    if run.facts["unpaid_dividends"]:
        yield Caveat(
            "Unpaid dividends",
            "The bundle's dividends have no pay date, as in csvdir, so zipline never paid them. "
            "The strategy is understated by about the dividend yield; ingest adjusted closes.",
        )
    cash = run.days["ending_cash"]
    overdrawn = (cash / run.days["portfolio_value"])[cash < _OVERDRAWN]
    if len(overdrawn):
        yield Caveat(
            "Negative cash",
            f"Fills cost more than was set aside, so cash was below zero on "
            f"{counted(len(overdrawn), 'session')}, by at most {percent(-overdrawn.min(), 2)} of "
            "the portfolio. No interest was charged.",
        )


def _of_decisions(run: Run) -> Iterator[Caveat]:
    records = run.decisions.values()
    methods = {record["targets_method"] for record in records}
    if "paper" in methods:
        yield Caveat(
            "Targets with hindsight",
            "The sector targets are the S&P 500's weights of October 2023, which nobody knew "
            "before then. Set targets to implied to use only the past.",
        )
    if any(method.startswith("data") for method in methods):
        yield Caveat(
            "Fixed targets",
            "The data's own sector targets apply on every date. If they were set after the run's "
            "start, they carry hindsight.",
        )
    if run.settings["model"] == "subset" and not run.settings["refine"]:
        yield Caveat(
            "One optimum of many",
            "Without refine, very different portfolios are equally optimal, and another of them "
            "would have earned something else.",
        )
    events = {
        ("Failed decisions", "no portfolio was found and the holdings were kept"): [
            record["date"] for record in records if record["status"] == "failed"
        ],
        ("Relaxed decisions", "the turnover limit had to give way"): [
            record["date"] for record in records if record["status"] == "relaxed"
        ],
        ("Solver fallbacks", "the chosen solver failed and another answered"): [
            record["date"] for record in records if record["fallback"]
        ],
    }
    for words, title, what in _NOTES:
        events[title, what] = [
            record["date"] for record in records if any(words in note for note in record["notes"])
        ]
    for (title, what), dates in events.items():
        if dates:
            share = f"{len(dates):,} of {counted(len(records), 'decision')}"
            yield Caveat(title, f"At {share}, {what}: {some_of(dates, 3)}.")


def _of_statistics(run: Run) -> Iterator[Caveat]:
    unknown = int(run.risk_free.isna().sum())
    if unknown:
        when = "" if unknown == len(run.risk_free) else f" on {counted(unknown, 'session')}"
        yield Caveat(
            "No risk-free rate", f"The data has none{when}, so Sharpe, Sortino and alpha use 0."
        )
    if len(run.returns) < run.year:
        yield Caveat(
            "Short run",
            f"Annual figures are extrapolated from {counted(len(run.returns), 'daily return')}.",
        )
