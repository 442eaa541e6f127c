"""Prices and sectors from Yahoo, through yfinance.

yfinance reports a delisting, a refusal and a broken reply alike, hides ``Retry-After``, and gives
plain closes for adjusted ones that are missing. So each reply is examined before it gets there.
"""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import curl_cffi
import numpy as np
import pandas as pd
import yfinance
from curl_cffi import CurlECode
from yfinance.data import YfData

from zipline_ssd.data.sector_names import gics_sector
from zipline_ssd.data.sources import downloads
from zipline_ssd.data.sources.current.lists import refuse_html
from zipline_ssd.data.sources.current.record import NEW_YORK
from zipline_ssd.data.sources.downloads import LastingError, RequestError, UnreachableError
from zipline_ssd.data.tickers import at_yahoo

HOST = "query2.finance.yahoo.com"
# Yahoo publishes no rate limit.
PACE_SECONDS = 0.25

_CHART, _PROFILE = "/v8/finance/chart/", "/v10/finance/quoteSummary/"
_NO_CONNECTION = (
    CurlECode.COULDNT_RESOLVE_PROXY,
    CurlECode.COULDNT_RESOLVE_HOST,
    CurlECode.COULDNT_CONNECT,
)

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Listing:
    """What Yahoo has under a symbol.

    Attributes
    ----------
    bars
        ``adj_close`` and ``volume`` by date; every row has a close.
    kind
        Yahoo's type of instrument, such as ``EQUITY`` or ``ETF``.
    first_trade
        When it began to trade, if Yahoo says.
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
        self._refusal: int | None = None

    def listing(self, symbol: str, start: pd.Timestamp) -> Listing | None:
        """The finished bars of ``symbol`` from ``start``."""
        return self._answer(lambda: self._listing(symbol, start))

    def sector(self, symbol: str) -> str | None:
        """The GICS sector that corresponds to Yahoo's for ``symbol``."""
        return self._answer(lambda: self._sector(symbol))

    def _answer(self, ask: Callable[[], Answer]) -> Answer | None:
        try:
            return ask()
        except _NoDataError:
            return None
        except RequestError:
            raise
        # A reply of another shape fails in yfinance with an error of almost any type.
        except Exception as error:
            if self._refusal:
                raise downloads.status_error(self._refusal, None) from error
            raise _explained(error) from error

    def _listing(self, symbol: str, start: pd.Timestamp) -> Listing | None:
        ticker = yfinance.Ticker(at_yahoo(symbol), session=self._session)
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
        # Ticker.info would make three requests, and fail with any of them.
        reply = YfData(session=self._session).get_raw_json(
            f"https://{HOST}{_PROFILE}{at_yahoo(symbol)}", params={"modules": "assetProfile"}
        )
        profile = reply["quoteSummary"]["result"][0].get("assetProfile") or {}
        return gics_sector(profile.get("sector") or "")

    def request(self, method: Any, url: str, **keywords: Any) -> curl_cffi.Response:
        """Stands in for the session's method, so that requests for data are paced and examined."""
        is_data = _CHART in url or _PROFILE in url
        if is_data:
            time.sleep(max(0.0, self._last_request + PACE_SECONDS - time.monotonic()))
            self._last_request = time.monotonic()
        self._refusal = None
        reply = self._send(method, url, **keywords)
        status, retry_after = reply.status_code, reply.headers.get("Retry-After")
        # yfinance can do without a cookie, and answers a 401 or a 403 by getting a new one.
        if (is_data or retry_after) and (status == 429 or status >= 500):
            raise downloads.status_error(status, retry_after)
        refused = status in (401, 403)
        if is_data and not refused and "consent." not in reply.url:
            _examine(reply, needs_adjusting=_CHART in url and "^" not in url)
        self._refusal = status if is_data and refused else None
        return reply


@contextmanager
def connected() -> Iterator[Yahoo]:
    """Yahoo, with yfinance set to raise and not to print. Its settings are put back afterwards."""
    session: curl_cffi.Session = curl_cffi.Session(impersonate="chrome")
    yahoo = Yahoo(session)
    logger, debug = logging.getLogger("yfinance"), yfinance.config.debug
    settings = logger.disabled, debug.hide_exceptions
    logger.disabled, debug.hide_exceptions = True, False
    session.request = yahoo.request  # type: ignore[assignment,method-assign]
    try:
        yield yahoo
    finally:
        # yfinance keeps the last session that it was given, for all its callers.
        del session.request
        logger.disabled, debug.hide_exceptions = settings


def _examine(reply: curl_cffi.Response, needs_adjusting: bool) -> None:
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
    if needs_adjusting and "adjclose" not in result["indicators"]:
        raise LastingError("its closes came without adjusted closes")


def _explained(error: Exception) -> RequestError:
    faults = curl_cffi.requests.exceptions
    if isinstance(error, faults.SSLError):
        return LastingError(downloads.UNTRUSTED)
    if isinstance(error, faults.Timeout):
        return RequestError("the server did not answer in time")
    if isinstance(error, faults.RequestException) and not isinstance(error, ValueError):
        if error.code in _NO_CONNECTION:
            return UnreachableError(downloads.OFFLINE)
        return RequestError("the connection closed before the end of the reply")
    return LastingError(f"its reply has changed, or yfinance needs upgrading ({repr(error)[:80]})")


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
