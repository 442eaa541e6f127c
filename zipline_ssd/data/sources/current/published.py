"""Tables that someone publishes at an address, and what may be wrong with them."""

import csv
import io
from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar
from urllib.parse import urlsplit

import pandas as pd

from zipline_ssd.data.sector_names import plain
from zipline_ssd.data.sources.downloads import (
    LastingError,
    RequestError,
    UnreachableError,
    download,
    with_retries,
)
from zipline_ssd.text import some_of

# The index has a few more than 500 stocks. A list of fewer than this has lost some.
FEWEST_MEMBERS = 450

Content = TypeVar("Content")


def first_usable(
    readers: Mapping[str, Callable[[bytes], Content]], tell: Callable[[str], object]
) -> tuple[Content | None, list[str]]:
    """What the first sound address holds, and ``host: fault`` for each that was not sound."""
    faults: list[str] = []
    for url, read in readers.items():
        try:
            return read(_body(url, tell)), faults
        except RequestError as error:
            faults.append(f"{host_of(url)}: {error}")
    return None, faults


def _body(url: str, tell: Callable[[str], object]) -> bytes:
    # Offline, the user should hear of it at once.
    return with_retries(
        lambda: download(url),
        lambda line: tell(f"{host_of(url)}: {line}"),
        hopeless=(LastingError, UnreachableError),
    )


def host_of(url: str) -> str:
    """The server's name, for messages."""
    return urlsplit(url).netloc


def refuse_html(body: bytes) -> None:
    """Servers send consent forms and error pages with status 200, and even label them as CSV."""
    if body.removeprefix(b"\xef\xbb\xbf").lstrip().startswith(b"<"):
        raise LastingError("it sent a web page (HTML) in place of data")


def csv_rows(body: bytes) -> list[list[str]]:
    """The cells of a comma-separated reply."""
    refuse_html(body)
    try:
        return list(csv.reader(io.StringIO(body.decode("utf-8-sig", "replace"), newline="")))
    except csv.Error as error:
        raise changed(f"it is not CSV ({error})") from error


def named_columns(rows: list[list[str]], names: Iterable[str]) -> list[list[str]]:
    """The cells under ``names``, for each row below the header that is not empty."""
    header = [plain(cell.partition("[")[0]) for cell in rows[0]] if rows else []
    if lacking := [name for name in names if plain(name) not in header]:
        raise changed(f"it has no column {some_of(lacking)}")
    positions = [header.index(plain(name)) for name in names]
    return [
        [row[k].strip() if k < len(row) else "" for k in positions] for row in rows[1:] if any(row)
    ]


def iso_day(cell: str) -> pd.Timestamp | None:
    """The date with which a cell starts, if it starts with one."""
    day = pd.to_datetime(cell[:10], format="%Y-%m-%d", errors="coerce")
    return None if pd.isna(day) else day


def changed(how: str) -> LastingError:
    """The error for a table that is not laid out as it was."""
    return LastingError(f"its table has changed: {how}")


def require_whole_index(count: int) -> None:
    """Refuse a list of ``count`` stocks if that is implausibly few."""
    if count < FEWEST_MEMBERS:
        raise LastingError(f"its list is too short for the S&P 500, with {count} members")
