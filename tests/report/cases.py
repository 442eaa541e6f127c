"""Markets and runs that the report's tests share, and a way to read a page."""

import base64
import copy
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import pandas as pd
from zipline import run_algorithm

from tests.runs import shared_bundle
from zipline_ssd import Rebalancer, Settings, sample_market
from zipline_ssd.report.caveats import caveats
from zipline_ssd.report.run import read_run

AWKWARD_SECTORS = ["<b>&", "$\\x$ \u4e2d", "=1+1"]
AWKWARD_TICKERS = ["<b>&", "$x$", "=1+1", "cash", "@a", "-b"]
AWKWARD_INDEX = "_[red]$\\i$\x1b[2J"


def small_market():
    return sample_market(stocks=15, sectors=3, sessions=100)


def awkward_market():
    market = sample_market(stocks=6, sectors=3, sessions=40)
    tickers = dict(zip(market.prices.columns, AWKWARD_TICKERS, strict=True))
    sectors = dict(zip(market.subsets.index, AWKWARD_SECTORS, strict=True))
    return replace(
        market,
        prices=market.prices.ffill().bfill().rename(columns=tickers),
        members=market.members.rename(columns=tickers) | True,
        volumes=None,
        sectors=market.sectors.replace({"ticker": tickers, "sector": sectors}),
        sector_indices=market.sector_indices.rename(columns=sectors),
        subsets=market.subsets.rename(index=sectors),
        benchmark=market.benchmark.rename(AWKWARD_INDEX),
        source=replace(market.source, name="<script>x</script>"),
    )


def run_with(market, prepare, **settings):
    """Ten sessions of an algorithm that calls ``prepare(context)`` after making its Rebalancer."""

    def initialize(context):
        Rebalancer(context, Settings(lookback=20, **settings))
        prepare(context)

    start, end = market.sessions[[20, 29]]
    bundle = shared_bundle(market)
    return run_algorithm(start, end, initialize, 1e6, bundle=bundle, default_extension=False)


def with_facts(perf, **facts):
    return perf.assign(ssd_run=[perf["ssd_run"].iloc[0] | facts] * len(perf))


def with_settings(perf, **settings):
    return with_facts(perf, settings=perf["ssd_run"].iloc[0]["settings"] | settings)


def with_every_decision(perf, **entries):
    return perf.assign(ssd_decision=perf["ssd_decision"].map(lambda each: each and each | entries))


def as_format_1(perf):
    """The results without what later formats added."""
    settings = (
        "max_active_weight",
        "tracking_budget",
        "max_holdings",
        "min_position",
        "cash_buffer",
    )
    weights = ("active_share", "index_weights", "index_ineligible", "overweights", "underweights")
    weights += ("held_forecast", "held_active_share", "active_beta", "active_size", "index_sectors")
    entries = ("signal", "gap", "forecast_tracking_error", "relaxed", "diagnostics", *weights)
    facts = _without(perf["ssd_run"].iloc[0], ["findings"])
    facts |= {"format": 1, "settings": _without(facts["settings"], settings)}
    records = perf["ssd_decision"].map(lambda record: _without(record, entries))
    return perf.assign(ssd_run=[facts] * len(perf), ssd_decision=records)


def warned(perf):
    """Each diagnostic of a run by its title, whatever its level: the words of its first case."""
    cases = [case for cause in caveats(read_run(perf)) for case in cause.cases]
    return {case.title: case.sentence for case in reversed(cases)}


def levels(perf):
    """The level of each cause, by the code of its first case and in order."""
    return {cause.cases[0].code: cause.level for cause in caveats(read_run(perf))}


def as_format_2(perf, **entries):
    """The results with decisions that have no codes, and these ``entries``."""
    records = perf["ssd_decision"].map(
        lambda each: each and _without(each, ["diagnostics"]) | entries
    )
    return with_facts(perf.assign(ssd_decision=records), format=2)


def _without(record, names):
    return record and {name: value for name, value in record.items() if name not in names}


def with_first_decision(perf, **entries):
    records = copy.deepcopy(perf["ssd_decision"].tolist())
    records[0] |= entries
    return perf.assign(ssd_decision=pd.Series(records, perf.index, dtype=object))


class Page(HTMLParser):
    """A page's tags, its text, the cells of its tables by id, and the text in its charts."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.tables, self.charts, self.links = set(), {}, {}, []
        self._pieces, self._rows, self._in_cell = [], [], False
        self.feed(html)
        self.text = " ".join("".join(self._pieces).split())

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.add(tag)
        self.links += [attributes[name] for name in ("src", "href") if name in attributes]
        if tag == "table":
            self._rows = self.tables.setdefault(attributes.get("id"), [])
        elif tag == "tr":
            self._rows.append([])
        elif tag in ("th", "td"):
            self._rows[-1].append("")
            self._in_cell = True
        elif tag == "img":
            self.charts[attributes["alt"].removeprefix("Chart: ")] = svg_texts(attributes["src"])

    def handle_endtag(self, tag):
        self._in_cell &= tag not in ("th", "td")

    def handle_data(self, data):
        self._pieces.append(data)
        if self._in_cell:
            self._rows[-1][-1] += data


def svg_texts(uri):
    svg = ElementTree.fromstring(base64.b64decode(uri.removeprefix("data:image/svg+xml;base64,")))
    return [element.text for element in svg.iter("{http://www.w3.org/2000/svg}text")]
