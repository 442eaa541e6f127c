"""An invented S&P 500, served on loopback in the shapes of the real sources' replies."""

import io
import json
import pickle
import zlib
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler
from urllib.parse import parse_qs, unquote, urlsplit

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tests.loopback import only_reaching, redirected_to, serving
from zipline_ssd.data.calendars import sessions_between
from zipline_ssd.data.sources.current import lists, update, yahoo
from zipline_ssd.data.sources.current.record import FUNDS

START, CLOSE, LATER = "2024-01-02", "2024-06-28", "2024-07-31"
SESSIONS = sessions_between("XNYS", pd.Timestamp("2017-01-03"), pd.Timestamp("2024-12-31"))
PAGE = b"<!DOCTYPE html>\n<html><body><h1>Just a moment</h1></body></html>"
TECH, HEALTH = "Information Technology", "Health Care"
# What each address holds is told by a part of it.
WIKIPEDIA, COPY, HISTORY = "en.wikipedia.org", "/datasets/", "/fja05680/"
IVV, SPY_FILE, CHART, PROFILE = "ishares.com", "ssga.com", "/chart/", "/quoteSummary/"
NO_CRUMB = 401, b'{"finance": {"result": null, "error": {"code": "Unauthorized"}}}'
_charts = {}


def seconds(moment):
    return int(pd.Timestamp(moment, tz="America/New_York").timestamp())


def walk(name, spread):
    return np.random.default_rng(zlib.crc32(name.encode())).normal(3e-4, spread, len(SESSIONS))


@dataclass
class Security:
    """``company`` seeds the prices, so that they can move from one symbol to another."""

    company: str
    first_trade: str = "1990-01-02"
    kind: str = "EQUITY"
    sector: str | None = "Technology"
    restated_by: float = 1.0
    missing: list = field(default_factory=list)
    has_adjusted: bool = True
    volume: float | None = 1e6

    @property
    def closes(self):
        returns = walk("market", 0.008) + walk(self.company, 0.002 if self.kind == "ETF" else 0.012)
        closes = pd.Series(50 * np.exp(returns.cumsum()) * self.restated_by, SESSIONS)
        return (closes * 0 + 4.25 if self.kind == "INDEX" else closes)[self.first_trade :]


class World:
    """The sources as they are on the evening of ``close``."""

    def __init__(self):
        self.members = dict.fromkeys(("AAA", "BBB", "CCC", "NA"), (TECH, "2005-03-01"))
        self.members |= {"BRK.B": (HEALTH, "2010-02-16"), "DDD": (HEALTH, "1957-03-04")}
        self.members |= {"META": (TECH, "2013-12-23"), "NEW": (HEALTH, "2024-03-18")}
        self.history = [(s, max(day, "1996-01-02"), "") for s, (_, day) in self.members.items()]
        self.history.remove(("META", "2013-12-23", ""))
        self.history += [("FB", "2013-12-23", "2024-02-09"), ("META", "2024-02-09", "")]
        self.history += [("OLD", "2001-05-01", "2024-03-18"), ("GONE", "2003-06-02", "2024-04-01")]
        self.yahoo = {s.replace(".", "-"): Security(s) for s in (*self.members, "OLD")}
        self.yahoo |= {fund: Security(fund, "1993-01-29", "ETF") for fund in FUNDS}
        self.yahoo["FB"] = Security("a fund", "2024-05-01", "ETF")
        self.yahoo["^TNX"] = Security("^TNX", kind="INDEX")
        self.move_to(CLOSE)
        # Replies in place of the usual, by a part of the address: one for good, or a list in turn.
        self.faults = {}
        self.asked, self.agents = [], {}

    def move_to(self, close, time="19:00"):
        self.close = self.weighed = pd.Timestamp(close)
        self.now = pd.Timestamp(f"{close} {time}", tz="America/New_York")

    def state_of(self, symbol):
        """All that the chart of ``symbol`` depends on, but for faults."""
        return symbol, self.close, self.now, pickle.dumps(self.yahoo.get(symbol))

    def charts_asked(self):
        return [path.rpartition("/")[2] for path in self.asked if CHART in path]

    def answer(self, path, query):
        for part, fault in self.faults.items():
            if part in path and fault:
                reply = fault.pop(0) if isinstance(fault, list) else fault
                if reply := reply() if callable(reply) else reply:
                    return reply
        symbol = path.rpartition("/")[2]
        routes = {
            WIKIPEDIA: lambda: (200, self.wikipedia()),
            COPY: lambda: (200, self.copy()),
            HISTORY: lambda: (200, as_csv([("ticker", "start_date", "end_date"), *self.history])),
            IVV: lambda: (200, self.ivv()),
            SPY_FILE: lambda: (200, self.spy()),
            CHART: lambda: self.chart(symbol, int(query.get("period1", [0])[0])),
            PROFILE: lambda: self.profile(symbol) if "crumb" in query else NO_CRUMB,
            "getcrumb": lambda: (200, b"crumb"),
        }
        return next((make() for part, make in routes.items() if part in path), (404, PAGE))

    def _list(self):
        rows = [(s, f"{s} Inc.", sector, day) for s, (sector, day) in self.members.items()]
        return [("Symbol", "Security", "GICS Sector", "Date added"), *rows]

    def wikipedia(self):
        rows = ("".join(f"<td><a>{cell}</a>\n</td>" for cell in row) for row in self._list())
        table = "".join(f"<tr>{row}</tr>" for row in rows)
        return f'<html><body><table id="constituents">{table}</table></body></html>'.encode()

    def copy(self):
        return as_csv(self._list())

    @property
    def weights(self):
        sizes = pd.Series({symbol: 1 / (k + 3) for k, symbol in enumerate(self.members)})
        return sizes / sizes.sum()

    def ivv(self):
        rows = [
            (s.replace(".", ""), "A STOCK", self.members[s][0], "Equity", weight, "NASDAQ")
            for s, weight in self.weights.items()
        ]
        rows.append(("XTSLA", "BLK CSH FND", "Cash and/or Derivatives", "Money Market", 0.002, "-"))
        rows.append(("GONE", "GONE INC", TECH, "Equity", 1e-8, "NO MARKET (E.G. UNLISTED)"))
        lines = [
            "\ufeffiShares Core S&P 500 ETF",
            f'Fund Holdings as of,"{self.weighed:%b %d, %Y}"',
            'Inception Date,"May 15, 2000"',
            "\xa0",
            "Ticker,Name,Sector,Asset Class,Market Value,Weight (%),Exchange",
            *(
                '"{}","{}","{}","{}",'.format(*r)
                + f'"{r[4] * 5e11:,.2f}","{r[4] * 100:.2f}","{r[5]}"'
                for r in rows
            ),
            "\xa0",
            '"Holdings are subject to change."',
        ]
        return "\n".join(lines).encode()

    def spy(self):
        book, file = openpyxl.Workbook(), io.BytesIO()
        for row in (
            ["Fund Name:", "SPDR S&P 500 ETF Trust"],
            ["Ticker Symbol:", "SPY"],
            ["Holdings:", f"As of {self.weighed:%d-%b-%Y}"],
            [],
            ["Name", "Ticker", "Weight", "Sector"],
            *(["A STOCK", symbol, 99.7 * weight, "-"] for symbol, weight in self.weights.items()),
            ["US DOLLAR", "-", 0.3, "-"],
            ["CONTRA GONE INC", "1234567D", 4e-6, "-"],
        ):
            book.active.append(row)
        book.save(file)
        return file.getvalue()

    def chart(self, symbol, since):
        if not (security := self.yahoo.get(symbol)):
            return refusal(404, "Not Found", "No data found, symbol may be delisted")
        # Most tests change one security, and ask for all the others as they were.
        key = self.state_of(symbol), since
        if key not in _charts:
            _charts[key] = self._chart(symbol, security, since)
        return _charts[key]

    def _chart(self, symbol, security, since):
        closes = security.closes[: self.close]
        closes = closes.mask(closes.index.isin(pd.DatetimeIndex(security.missing)))
        opens = (closes.index + pd.Timedelta("9.5h")).tz_localize("America/New_York")
        stamps = opens.as_unit("s").asi8
        stamps, closes = stamps[stamps >= since].tolist(), closes[stamps >= since]

        def cells(factor):
            return [None if np.isnan(close) else close * factor for close in closes]

        volume = security.volume and round(security.volume / security.restated_by)
        volumes = [close and volume for close in cells(1)]
        quote = dict.fromkeys(["open", "high", "low", "close"], cells(1.1)) | {"volume": volumes}
        indicators = {"quote": [quote], "adjclose": [{"adjclose": cells(1)}]}
        if not security.has_adjusted or security.kind == "INDEX":
            indicators = {"quote": [quote | {"close": cells(1)}]}
        start, end = (seconds(f"{self.close:%Y-%m-%d} {time}") for time in ("09:30", "16:00"))
        hours = {"timezone": "EDT", "start": start, "end": end, "gmtoffset": -14400}
        meta = {
            "currency": "USD",
            "symbol": symbol,
            "instrumentType": security.kind,
            "firstTradeDate": seconds(f"{security.first_trade} 09:30"),
            "regularMarketTime": min(end, int(self.now.timestamp())),
            "exchangeTimezoneName": "America/New_York",
            "currentTradingPeriod": dict.fromkeys(["pre", "regular", "post"], hours),
            "validRanges": ["1d", "5d", "max"],
        }
        result = {"meta": meta, "timestamp": stamps, "indicators": indicators}
        return 200, json.dumps({"chart": {"result": [result], "error": None}}).encode()

    def profile(self, symbol):
        sector = self.yahoo[symbol].sector
        result = [{"assetProfile": {"sector": sector} if sector else {}}]
        return 200, json.dumps({"quoteSummary": {"result": result, "error": None}}).encode()


def as_csv(rows):
    return "".join(",".join(row) + "\n" for row in rows).encode()


def refusal(status, code, description):
    error = {"code": code, "description": description}
    return status, json.dumps({"chart": {"result": None, "error": error}}).encode()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        world, address = self.server.world, urlsplit(self.path)
        path = unquote(address.path)
        world.asked.append(path)
        world.agents[path.split("/")[1]] = self.headers["User-Agent"]
        status, body, *headers = world.answer(path, parse_qs(address.query))
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **dict(*headers)}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        """Keep the test output clean."""


@contextmanager
def aimed_at(port, cache, now, fewest=6, closed=None):
    """Fetch from ``port`` alone, without pacing. ``closed`` gives some hosts another port."""
    closed = {} if closed is None else closed

    def port_of(host):
        return next((other for part, other in closed.items() if part in host), port)

    yahoo.yfinance.set_tz_cache_location(str(cache))
    with (
        only_reaching(port, *closed.values()),
        redirected_to(port_of),
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setattr(update, "now", now)
        patch.setattr(yahoo, "PACE_SECONDS", 0)
        patch.setattr(lists, "FEWEST_MEMBERS", fewest)
        yield


@contextmanager
def served(world, cache, **options):
    with serving(Handler) as server:
        server.world, world.port = world, server.server_port
        with aimed_at(world.port, cache, lambda: world.now, **options):
            yield world
