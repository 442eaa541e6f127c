"""The options that settle what a file leaves ambiguous, from keywords and from ``ssd.toml``."""

import difflib
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from zipline_ssd.errors import DataError

OPTIONS_FILE = "ssd.toml"
TABLES = (
    "prices",
    "sectors",
    "benchmarks",
    "membership",
    "subsets",
    "index_weights",
    "risk_free",
    "signal",
)

_SECTIONS = (*TABLES, "holdings")
_FOLDER_WIDE = ("calendar", "dataset", "market_index", "index_dividends", "caveat", "symbols")
_CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
    "rate_unit": ("percent", "fraction"),
    "rate_period": ("day", "month", "year"),
    "end_day": ("in", "out"),
    "index_dividends": ("true", "false"),
}


@dataclass(frozen=True)
class Options:
    """What the user has settled. None leaves the matter to be worked out from the data.

    Attributes
    ----------
    date_order
        ``dmy``, ``mdy`` or ``ymd``, for dates such as 01/02/2024.
    decimal
        The decimal mark, ``.`` or ``,``.
    encoding
        The encoding of text files that have no byte-order mark, such as ``cp1250``.
    sheet
        The name of the sheet to read from a workbook.
    price_column
        The column that holds the adjusted close.
    rate_unit
        ``percent`` or ``fraction``, for the risk-free rate.
    rate_period
        ``day``, ``month`` or ``year``: what the risk-free rate is for.
    rate_column
        The column that holds the risk-free rate, as in a yield curve.
    end_day
        ``in`` or ``out``: whether a stay's end is its last day in, or the first day out.
    calendar
        The ``exchange_calendars`` code of the trading calendar. XNYS by default.
    dataset
        The price file's name without its extension, in a folder that holds several data sets.
    market_index
        The symbol of the market index.
    index_dividends
        ``true`` or ``false``: whether the supplied indices include dividends.
    caveat
        A remark on the data, which every report on it repeats.
    share_types
        More words for a share in a broker's column of types, with commas between them.
    symbols
        Spellings in capitals, each with the ticker that it means in every table.
    """

    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    price_column: str | None = None
    rate_unit: str | None = None
    rate_period: str | None = None
    rate_column: str | None = None
    end_day: str | None = None
    calendar: str | None = None
    dataset: str | None = None
    market_index: str | None = None
    index_dividends: str | None = None
    caveat: str | None = None
    share_types: str | None = None
    symbols: tuple[tuple[str, str], ...] = ()


def load_options(folder: Path | None, keywords: Mapping[str, Any]) -> dict[str, Options]:
    """The options for each table: keywords, then its section of ``ssd.toml``, then the top."""
    given = _checked({key: value for key, value in keywords.items() if value is not None}, "")
    path = folder and folder / OPTIONS_FILE
    written = _read_toml(path) if path and path.is_file() else {}
    named = (key for key in list(written) if isinstance(written[key], dict) and key != "symbols")
    sections = {key: written.pop(key) for key in named}
    for name, section in sections.items():
        if name not in _SECTIONS:
            raise DataError(f"{path}: there is no table [{name}]. {_nearest(name, _SECTIONS)}")
        for key in _checked(section, f"{path}, [{name}]: ").keys() & _FOLDER_WIDE:
            raise DataError(f"{path}: {key} is for the whole folder. Move it above every [table].")
    top = _checked(written, f"{path}: ")

    def merged(table: str) -> Options:
        # Another table's columns are seldom named like those of the prices.
        foreign = () if table == "prices" else ("price_column",)
        below, above = ({k: v for k, v in d.items() if k not in foreign} for d in (top, given))
        return Options(**below | sections.get(table, {}) | above)

    return {table: merged(table) for table in _SECTIONS}


def how_to_set(option: str, *values: str, table: str | None = None) -> str:
    """The sentence that tells a user where an option goes."""
    choices = " or ".join(f'{option} = "{value}"' for value in values)
    place = f"under [{table}]" if table else "at the top"
    folder = "beside the file" if table == "holdings" else "in the data folder"
    return f"Put {choices} {place} in {OPTIONS_FILE} {folder}, or pass {option}= from Python."


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
        wide = raw.startswith((b"\xff\xfe", b"\xfe\xff"))
        return tomllib.loads(raw.decode("utf-16" if wide else "utf-8-sig"))
    except (OSError, ValueError) as error:
        raise DataError(
            f'{path} cannot be read: {error}. It should be UTF-8, with lines like decimal = ",".'
        ) from error


def _checked(options: dict[str, Any], where: str) -> dict[str, Any]:
    names = [field.name for field in fields(Options)]
    if "index_dividends" in options:
        options = options | {"index_dividends": str(options["index_dividends"]).lower()}
    if "symbols" in options:
        rest = {name: value for name, value in options.items() if name != "symbols"}
        return _checked(rest, where) | {"symbols": _checked_symbols(options["symbols"], where)}
    for name, value in options.items():
        if name not in names:
            raise DataError(f"{where}There is no option {name!r}. {_nearest(name, names)}")
        if not isinstance(value, str):
            raise DataError(f"{where}{name} must be text in quotes, not {value!r}.")
        if value not in _CHOICES.get(name, [value]):
            choices = " or ".join(f'"{choice}"' for choice in _CHOICES[name])
            raise DataError(f"{where}{name} must be {choices}, not {value!r}.")
    return options


def _checked_symbols(symbols: object, where: str) -> tuple[tuple[str, str], ...]:
    pairs = symbols.items() if isinstance(symbols, Mapping) else [("symbols", None)]
    for old, new in pairs:
        if not (isinstance(new, str) and new.strip()):
            raise DataError(
                f'{where}{old} must give a ticker. Under [symbols], write lines like "BA." = '
                '"BA.L", with quotes on both sides.'
            )
    return tuple((str(old).strip().upper(), str(new).strip().upper()) for old, new in pairs)


def _nearest(name: str, names: Iterable[str]) -> str:
    close = difflib.get_close_matches(name.lower(), names, n=1)
    return f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(names)}."
