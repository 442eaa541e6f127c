"""Prices and sectors from Yahoo, through yfinance.

yfinance reports a delisting, a refusal and a broken reply alike, hides ``Retry-After``, and gives
plain closes for adjusted ones that are missing. So each reply is examined before it gets there.
"""

import json
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar
from urllib.parse import unquote, urlsplit

import curl_cffi
import numpy as np
import pandas as pd
import yfinance
from curl_cffi import CurlECode
from rich.console import Console
from rich.progress import track

from zipline_ssd.data.sector_names import gics_sector
from zipline_ssd.data.sources import downloads
from zipline_ssd.data.sources.current.lists import refuse_html
from zipline_ssd.data.sources.current.record import NEW_YORK
from zipline_ssd.data.sources.downloads import (
    LastingError,
    RateLimitError,
    RequestError,
    UnreachableError,
    with_retries,
)
from zipline_ssd.data.tickers import at_yahoo
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError
from zipline_ssd.text import some_of

HOST = "query2.finance.yahoo.com"
_COOKIE_HOST = "fc.yahoo.com"
# Yahoo publishes no rate limit.
PACE_SECONDS = 0.25

_CHART, _PROFILE = "/v8/finance/chart/", "/v10/finance/quoteSummary/"
_NO_CONNECTION = (
    CurlECode.COULDNT_RESOLVE_PROXY,
    CurlECode.COULDNT_RESOLVE_HOST,
    CurlECode.COULDNT_CONNECT,
)

_UPGRADE = "Fetch again later. If it lasts, upgrade zipline-ssd and yfinance."
_KNOWN_YFINANCE = 'Upgrade zipline-ssd, or run: pip install "yfinance==1.9.*"'

Answer = TypeVar("Answer")
_FORMAT = 1
# So many faults in a row are Yahoo's, not those of single symbols.
_MOST_FAULTS_IN_A_ROW = 4
_SYMBOLS_A_LINE = 100


@dataclass(frozen=True)
class Listing:
    """What Yahoo has under a symbol.

    ``bars`` has ``adj_close`` and ``volume`` by date, and a close in every row. ``kind`` is a type
    of instrument, such as ``EQUITY`` or ``ETF``. It need not say when the ``first_trade`` was.
    """

    bars: pd.DataFrame
    kind: str
    first_trade: pd.Timestamp | None


class _NoDataError(Exception):
    """Yahoo has said, in so many words, that it has nothing."""


class Yahoo:
    """Questions to Yahoo. None means that it has no such data; every fault is a `RequestError`."""

    def __init__(self, session: curl_cffi.Session) -> None:
        self._session, self._send = session, session.request
        self._last_request = -np.inf
        # What was wrong with the last reply of data. yfinance may hide it, or raise something else.
        self._fault: Exception | None = None
        self._result: dict[str, Any] = {}
        # The hosts of cookies and consent that could not be reached.
        self._blocked: dict[str, Exception] = {}
        self._needs_cookie = False

    def listing(self, symbol: str, start: pd.Timestamp) -> Listing | None:
        """The finished bars of ``symbol`` from ``start``."""
        return self._answer(lambda: self._listing(symbol, start))

    def sector(self, symbol: str) -> str | None:
        """The GICS sector that corresponds to Yahoo's for ``symbol``."""
        self._blocked, self._needs_cookie = {}, True  # Unlike prices, so it is worth another try.
        return self._answer(lambda: self._sector(symbol))

    def _answer(self, ask: Callable[[], Answer]) -> Answer | None:
        # Only an answer whose reply was examined can be trusted.
        self._fault = LastingError(
            f"yfinance {yfinance.__version__} asks in a way that cannot be checked", _KNOWN_YFINANCE
        )
        try:
            answer = ask()
        except (RequestError, _NoDataError) as error:
            self._fault = error
        # A reply of another shape fails in yfinance with an error of almost any type.
        except Exception as error:
            self._fault = self._fault or error
        if self._fault is None:
            return answer
        if isinstance(self._fault, _NoDataError):
            return None
        raise _explained(self._fault)

    def _listing(self, symbol: str, start: pd.Timestamp) -> Listing | None:
        ticker = yfinance.Ticker(at_yahoo(symbol), session=self._session)
        with suppress(AttributeError):
            ticker._tz = NEW_YORK  # Or yfinance spends a request on it.
        # With an end in the past, yfinance would answer a second fetch from its memory.
        history = ticker.history(
            start=f"{start:%Y-%m-%d}",
            auto_adjust=False,
            actions=False,
            timeout=(downloads.CONNECT_SECONDS, downloads.SILENCE_SECONDS),
        )
        if history.empty:
            return None
        facts = ticker.get_history_metadata()
        bars = pd.DataFrame({"adj_close": history["Adj Close"], "volume": history["Volume"]})
        bars = bars.astype(float).set_axis(history.index.tz_localize(None).normalize())
        usable = bars["adj_close"].between(0, np.inf, "neither") & (bars.index >= start)
        if day := _day_in_progress(facts):
            usable &= bars.index != day
        first_trade = facts.get("firstTradeDate")
        return Listing(bars[usable], facts["instrumentType"], first_trade and _day(first_trade))

    def _sector(self, symbol: str) -> str | None:
        try:
            # The public route makes three requests, of which only the first matters.
            from yfinance.data import YfData

            ask = YfData(session=self._session).get_raw_json
        except (AttributeError, ImportError, TypeError):
            with suppress(Exception):
                yfinance.Ticker(at_yahoo(symbol), session=self._session).get_info()
        else:
            ask(f"https://{HOST}{_PROFILE}{at_yahoo(symbol)}", params={"modules": "assetProfile"})
        profile = self._result.get("assetProfile") or {}
        return gics_sector(profile.get("sector") or "")

    def request(self, method: Any, url: str, **keywords: Any) -> curl_cffi.Response:
        """Stands in for the session's method, so that requests for data are paced and examined."""
        if not _is_data(url):
            return self._prepare(method, url, **keywords)
        time.sleep(max(0.0, self._last_request + PACE_SECONDS - time.monotonic()))
        self._last_request = time.monotonic()
        try:
            reply = self._send(method, url, **keywords)
            # yfinance asks for one day's chart only to learn the time zone.
            self._judge(reply, url, is_whole="range" not in (keywords.get("params") or {}))
        except Exception as error:
            self._fault = error
            raise
        return reply

    def _prepare(self, method: Any, url: str, **keywords: Any) -> curl_cffi.Response:
        """A request for a cookie, a crumb or consent. yfinance goes on if it fails."""
        host = urlsplit(url).netloc
        if host in self._blocked or (self._blocked and not self._needs_cookie):
            raise next(iter(self._blocked.values()))  # Or each symbol would wait for it again.
        try:
            reply = self._send(method, url, **keywords)
        except OSError as error:
            self._blocked[host] = error
            raise
        status, retry_after = reply.status_code, reply.headers.get("Retry-After")
        if retry_after and (status == 429 or status >= 500):
            raise downloads.status_error(status, retry_after)
        if _is_data(reply.url):  # A form of consent leads back to what was asked for.
            self._judge(reply, reply.url, is_whole=True)
        return reply

    def _judge(self, reply: curl_cffi.Response, url: str, is_whole: bool) -> None:
        """Raise the reply's fault, or only note it if yfinance has a remedy of its own to try."""
        status = reply.status_code
        if status == 429 or status >= 500:
            raise downloads.status_error(status, reply.headers.get("Retry-After"))
        if status == 401 or (status == 403 and self._blocked):
            self._needs_cookie = True
            hosts = " and ".join(self._blocked) or _COOKIE_HOST
            why = "could not be reached" if self._blocked else "gave none that is accepted"
            self._fault = LastingError(
                f"it answered {status} for want of a cookie, and {hosts} {why}",
                f"Allow {hosts} in your ad blocker, DNS filter or firewall, or use another "
                "network, and fetch again.",
            )
        elif status == 403:
            self._fault = downloads.status_error(status, None)
        elif "consent." in reply.url:
            self._fault = LastingError("it sent a form of consent in place of data")
        elif is_whole or status != 200:
            self._result, self._fault = _examine(reply, url), None


@contextmanager
def connected() -> Iterator[Yahoo]:
    """Yahoo, with yfinance set to raise and not to print. Its settings are put back afterwards."""
    session: curl_cffi.Session = curl_cffi.Session(impersonate="chrome")
    yahoo = Yahoo(session)
    logger, debug = logging.getLogger("yfinance"), SimpleNamespace(hide_exceptions=None)
    with suppress(AttributeError):
        debug = yfinance.config.debug
    settings = logger.disabled, getattr(debug, "hide_exceptions", None)
    logger.disabled, debug.hide_exceptions = True, False
    session.request = yahoo.request  # type: ignore[assignment,method-assign]
    try:
        yield yahoo
    finally:
        # yfinance keeps the last session that it was given, for all its callers.
        del session.request
        logger.disabled, debug.hide_exceptions = settings


class Gatherer:
    """Asks about hundreds of symbols. ``warnings`` name those for which Yahoo failed.

    Each answer is a line of the ``journal``, so that a fetch goes on after a break. Closes fetched
    on different days are restated differently, and the earlier lack the last bar, so a journal
    serves only for one ``start`` and ``close``.
    """

    def __init__(
        self, yahoo: Yahoo, journal: Path, start: pd.Timestamp, close: pd.Timestamp, log: Console
    ) -> None:
        self._yahoo, self._journal, self._start, self._console = yahoo, journal, start, log
        self._answers: dict[str, dict[str, Any]] = {"listing": {}, "sector": {}}
        self.warnings: list[Diagnostic] = []
        heading = json.dumps({"format": _FORMAT, "from": str(start), "to": str(close)}).encode()
        if not (journal.exists() and journal.read_bytes().startswith(heading)):
            journal.write_bytes(heading)
        for line in journal.read_bytes().splitlines()[1:]:
            with suppress(ValueError, KeyError, TypeError):  # A kill may have torn it.
                kind, symbol, answer = json.loads(line)
                self._answers[kind][symbol] = _decoded(answer) if type(answer) is dict else answer

    def forget(self) -> None:
        """Have the next fetch ask afresh."""
        self._journal.unlink(missing_ok=True)

    def listings(self, symbols: list[str]) -> dict[str, Listing]:
        """Yahoo's bars, for those of ``symbols`` that have any."""
        known, ask = self._answers["listing"], partial(self._yahoo.listing, start=self._start)
        try:
            self._gather("prices", "listing", symbols, ask)
        except RequestError as error:
            later = "later"
            if isinstance(error, RateLimitError) and error.seconds is None:
                later = "in 15 minutes or more, when the rate limit has passed"
            remedy = (
                f"Run the same command {later}; it will go on from the "
                f"{len(known.keys() & symbols)} of {len(symbols)} symbols that are done."
            )
            raise DataError(
                f"Prices could not be had from {HOST}: {error}. The folder's tables are unchanged. "
                + (error.remedy or remedy)
            ) from error
        return {s: listing for s in symbols if (listing := known.get(s)) and len(listing.bars)}

    def sectors(self, symbols: list[str]) -> dict[str, str | None]:
        """Yahoo's sector, or None, for each of ``symbols`` on which it answers."""
        known = self._answers["sector"]
        try:
            self._gather("sectors", "sector", symbols, self._yahoo.sector)
        except RequestError as error:
            self._warn("sectors", [symbol for symbol in symbols if symbol not in known], error)
        return {symbol: known[symbol] for symbol in symbols if symbol in known}

    def _gather(self, what: str, kind: str, symbols: list[str], ask: Callable[[str], Any]) -> None:
        known = self._answers[kind]
        failed: dict[str, tuple[RequestError, list[str]]] = {}
        in_a_row = 0
        for symbol in self._with_progress(what, [each for each in symbols if each not in known]):
            try:
                known[symbol] = with_retries(partial(ask, symbol), self._console.out, host=HOST)
                # The line break comes first, so that a torn line cannot spoil the next.
                with self._journal.open("a", encoding="ascii") as file:
                    file.write("\n" + json.dumps([kind, symbol, known[symbol]], default=_encoded))
                in_a_row = 0
            except RequestError as error:
                in_a_row += 1
                is_general = isinstance(error, RateLimitError | UnreachableError)
                if is_general or in_a_row == _MOST_FAULTS_IN_A_ROW:
                    raise
                failed.setdefault(str(error), (error, []))[1].append(symbol)
        for fault, names in failed.values():
            self._warn(what, names, fault)

    def _with_progress(self, what: str, symbols: list[str]) -> Iterator[str]:
        """A bar on a terminal, and a few lines in a log."""
        label = f"Fetching {what}"
        if symbols and self._console.is_terminal:
            yield from track(symbols, label, console=self._console)
            return
        for done, symbol in enumerate(symbols):
            if done % _SYMBOLS_A_LINE == 0:
                self._console.out(f"{label}: {done} of {len(symbols)}")
            yield symbol

    def _warn(self, what: str, symbols: list[str], error: RequestError) -> None:
        text = f"The {what} of {some_of(symbols, 10)} could not be had from {HOST}: {error}."
        remedy = error.remedy or "Fetch again to ask for them."
        self.warnings.append(Diagnostic("source-failed", text, tuple(symbols), own_remedy=remedy))


def _is_data(url: str) -> bool:
    return _CHART in urlsplit(url).path or _PROFILE in urlsplit(url).path


def _examine(reply: curl_cffi.Response, url: str) -> dict[str, Any]:
    refuse_html(reply.content)
    (content,) = reply.json().values()
    error = content.get("error") or {}
    if error.get("code") == "Not Found" or "Data doesn't exist" in error.get("description", ""):
        raise _NoDataError
    if error or reply.status_code != 200:
        said = f" ({str(error.get('description'))[:80]})" if error else ""
        raise RequestError(f"the server answered {reply.status_code}{said}")
    result = content["result"][0]
    if "meta" in result and not result.get("timestamp"):
        raise _NoDataError
    if _CHART in url and "^" not in unquote(url) and "adjclose" not in result["indicators"]:
        raise LastingError("its closes came without adjusted closes")
    return result


def _explained(error: Exception) -> RequestError:
    faults = curl_cffi.requests.exceptions
    if isinstance(error, RequestError):
        return error
    if isinstance(error, faults.SSLError):
        return LastingError(downloads.UNTRUSTED)
    if isinstance(error, faults.Timeout):
        return RequestError("the server did not answer in time")
    if isinstance(error, faults.RequestException) and not isinstance(error, ValueError):
        if error.code in _NO_CONNECTION:
            return UnreachableError(downloads.OFFLINE)
        return RequestError("the connection closed before the end of the reply")
    return LastingError(f"its reply has changed, or yfinance has ({repr(error)[:80]})", _UPGRADE)


def _day(moment: pd.Timestamp) -> pd.Timestamp:
    return pd.Timestamp(moment.date())


def _day_in_progress(facts: Any) -> pd.Timestamp | None:
    """The day of the session during which Yahoo's last price was struck, if it is not a close."""
    hours = facts.get("currentTradingPeriod", {}).get("regular")
    if not hours:
        return None
    struck = facts.get("regularMarketTime") or hours["end"]
    is_early = hours["start"] < struck < hours["end"] - pd.Timedelta(minutes=15)
    return _day(hours["start"]) if is_early or pd.Timestamp.now("UTC") < hours["end"] else None


def _encoded(listing: Listing) -> dict[str, Any]:
    return {
        "days": listing.bars.index.to_numpy("M8[D]").astype(int).tolist(),
        "bars": {name: column.tolist() for name, column in listing.bars.items()},
        "kind": listing.kind,
        "first_trade": listing.first_trade and str(listing.first_trade),
    }


def _decoded(answer: dict[str, Any]) -> Listing:
    days = pd.DatetimeIndex(np.array(answer["days"], "M8[D]").astype("M8[ns]"))
    first_trade = answer["first_trade"] and pd.Timestamp(answer["first_trade"])
    return Listing(pd.DataFrame(answer["bars"], days, dtype=float), answer["kind"], first_trade)
