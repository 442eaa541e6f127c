"""Asking a server for something: limits, retries, and plain reasons for failure."""

import time
from collections.abc import Callable
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from math import ceil
from typing import TypeVar

import requests

from zipline_ssd.text import counted
from zipline_ssd.version import __version__

ATTEMPTS = 3
# A server that says when to come back is worth more tries.
INVITED_ATTEMPTS = 6
PAUSE_SECONDS = 1.0
RATE_LIMIT_PAUSE_SECONDS = 5.0
LONGEST_WAIT_SECONDS = 120.0
CONNECT_SECONDS = 4.0
SILENCE_SECONDS = 20.0
FILE_SECONDS = 600.0
MOST_BYTES = 200_000_000
# Wikipedia refuses the libraries' own.
USER_AGENT = f"zipline-ssd/{__version__} (market data for index-tracking research)"
OFFLINE = (
    "no connection could be made, so this computer may be offline, or a filter blocks the host"
)
_CA_SETTING = "REQUESTS_CA_BUNDLE or CURL_CA_BUNDLE"
UNTRUSTED = (
    "the server's certificate could not be verified (behind a company's proxy, name its "
    f"certificate file in {_CA_SETTING})"
)

Answer = TypeVar("Answer")


class RequestError(Exception):
    """A request failed, for the reason that is its text. Another try may succeed."""

    def __init__(self, reason: str, remedy: str = "") -> None:
        super().__init__(reason)
        self.remedy = remedy


class LastingError(RequestError):
    """Another try would fail in the same way."""


class UnreachableError(RequestError):
    """No connection was made."""


class RateLimitError(RequestError):
    """The server wants a pause: of ``seconds``, if it said how long."""

    def __init__(self, status: int, seconds: float | None) -> None:
        reason = f"the server answered {status}{' (too many requests)' if status == 429 else ''}"
        if seconds:
            length = (seconds / 60, "minute") if seconds >= 120 else (seconds, "second")
            reason += f" and asked for a pause of {counted(ceil(length[0]), length[1])}"
        super().__init__(reason)
        self.seconds = seconds


def status_error(status: int, retry_after: str | None) -> RequestError:
    """The error for a reply with this status and this ``Retry-After`` header."""
    seconds = _seconds(retry_after or "")
    if status == 429 or (status >= 500 and seconds is not None):
        return RateLimitError(status, seconds)
    return (RequestError if status >= 500 else LastingError)(f"the server answered {status}")


def _seconds(retry_after: str) -> float | None:
    """The header gives either a number of seconds or a date."""
    if retry_after.strip().isdecimal():
        return float(retry_after.strip()[:12])
    try:
        moment = parsedate_to_datetime(retry_after)
    except ValueError:
        return None
    return max(
        0.0, (moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.now(UTC)).total_seconds()
    )


def with_retries(
    ask: Callable[[], Answer],
    tell: Callable[[str], object],
    hopeless: tuple[type[RequestError], ...] = (LastingError,),
    host: str = "",
) -> Answer:
    """The answer of ``ask``, tried again after passing faults. Rate limits are told of."""
    attempt, waited = 0, 0.0
    while True:
        attempt += 1
        try:
            return ask()
        except hopeless:
            raise
        except RequestError as error:
            pause, most = PAUSE_SECONDS * attempt, ATTEMPTS
            if isinstance(error, RateLimitError):
                pause = RATE_LIMIT_PAUSE_SECONDS * attempt
                if error.seconds is not None:
                    pause, most = error.seconds, INVITED_ATTEMPTS
            waited += pause
            if attempt >= most or waited > LONGEST_WAIT_SECONDS:
                raise
            if isinstance(error, RateLimitError):
                tell(f"{host}: " * bool(host) + f"Waiting, since {error}.")
        time.sleep(pause)


def download(url: str, advance: Callable[[int, int | None], object] | None = None) -> bytes:
    """One try at a file. ``advance`` gets the bytes so far, and their total if it is known."""
    content = bytearray()
    deadline = time.monotonic() + FILE_SECONDS
    try:
        with requests.get(
            url,
            headers={"User-Agent": USER_AGENT},
            stream=True,
            timeout=(CONNECT_SECONDS, SILENCE_SECONDS),
        ) as response:
            if response.status_code != 200:
                raise status_error(response.status_code, response.headers.get("Retry-After"))
            # The length of a compressed answer says nothing of the file's.
            length = response.headers.get("Content-Length", "")
            is_known = length.isdecimal() and "Content-Encoding" not in response.headers
            for chunk in response.iter_content(16_384):
                content += chunk
                if advance:
                    advance(len(content), int(length) if is_known else None)
                if len(content) > MOST_BYTES:
                    raise LastingError("it is far larger than the published file")
                if time.monotonic() > deadline:
                    raise LastingError(f"it took over {FILE_SECONDS:g} seconds")
    except OSError as error:
        raise _explained(error) from error
    return bytes(content)


def _explained(error: OSError) -> RequestError:
    if isinstance(error, requests.ConnectTimeout):
        return UnreachableError(OFFLINE)
    if isinstance(error, requests.Timeout) or "timed out" in str(error):
        return RequestError(f"the server was silent for {SILENCE_SECONDS:g} seconds")
    if isinstance(error, requests.exceptions.ChunkedEncodingError) or "aborted" in str(error):
        return RequestError("the connection closed before the end of the file")
    if isinstance(error, requests.exceptions.SSLError):
        return LastingError(UNTRUSTED)
    if isinstance(error, requests.exceptions.ProxyError):
        return UnreachableError("the proxy could not be used (see HTTPS_PROXY)")
    if isinstance(error, requests.ConnectionError):
        return UnreachableError(OFFLINE)
    # requests raises a plain OSError for this, which ends with the path.
    if "certificate" in str(error):
        path = str(error).partition("invalid path: ")[2]
        return LastingError(f"the certificate file {path} does not exist (correct {_CA_SETTING})")
    return RequestError(str(error))
