"""The options that settle what a file leaves ambiguous, from keywords and from ``ssd.toml``."""

import difflib
import json
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import reduce
from pathlib import Path
from typing import Any

from zipline_ssd.data.tables.roles import CLOSE_ROLES, ROLES, role_called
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
# Another table's columns are seldom like those of the prices.
_OF_ONE_TABLE = ("price_column", "adjusted", "layout", "columns", "rows")
_SHORT_FORMS = ("price_column", "rate_column")
_CHOICES = {
    "adjusted": ("true", "false"),
    "layout": ("wide", "long", "single"),
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
    "rate_unit": ("percent", "fraction"),
    "rate_period": ("day", "week", "month", "year"),
    "end_day": ("in", "out"),
    "index_dividends": ("true", "false"),
}


@dataclass(frozen=True)
class Options:
    """What the user has settled, as docs/data.md lists it. None leaves it to the data.

    Attributes
    ----------
    columns
        By role: a header, a position from 1, or False if no column has that role.
    rows
        By header: the cells that mark the rows to keep.
    symbols
        Spellings in capitals, each with the ticker that it means in every table.
    """

    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    adjusted: str | None = None
    layout: str | None = None
    rate_unit: str | None = None
    rate_period: str | None = None
    end_day: str | None = None
    calendar: str | None = None
    dataset: str | None = None
    market_index: str | None = None
    index_dividends: str | None = None
    caveat: str | None = None
    share_types: str | None = None
    symbols: tuple[tuple[str, str], ...] = ()
    columns: Mapping[str, str | int] = field(default_factory=dict, hash=False)
    rows: Mapping[str, tuple[str, ...]] = field(default_factory=dict, hash=False)


def load_options(
    folder: Path | None, keywords: Mapping[str, Any], own: str = "prices"
) -> dict[str, Options]:
    """The options for each table: keywords, then its section of ``ssd.toml``, then the top.

    Those ``keywords`` that name columns are for the table ``own`` alone.
    """
    given = _checked({key: value for key, value in keywords.items() if value is not None}, "", own)
    path = folder and folder / OPTIONS_FILE
    written = _read_toml(path) if path and path.is_file() else {}
    sections = {}
    for name in [key for key in written if isinstance(written[key], dict) and key != "symbols"]:
        if name not in _SECTIONS:
            raise DataError(f"{path}: there is no table [{name}]. {_nearest(name, _SECTIONS)}")
        sections[name] = _checked(written.pop(name), f"{path}, [{name}]: ", name)
        for key in sections[name].keys() & _FOLDER_WIDE:
            raise DataError(f"{path}: {key} is for the whole folder. Move it above every [table].")
    top = _checked(written, f"{path}: ", "prices")

    def of(table: str, options: dict[str, Any], owner: str) -> dict[str, Any]:
        return {k: v for k, v in options.items() if table == owner or k not in _OF_ONE_TABLE}

    written = {table: of(table, top, "prices") | sections.get(table, {}) for table in _SECTIONS}
    return {table: _options(table, written[table] | of(table, given, own)) for table in _SECTIONS}


def _options(table: str, stated: dict[str, Any]) -> Options:
    """``price_column`` and ``rate_column`` are short for a role's column, read as it is."""
    price, rate = (stated.pop(name, None) for name in _SHORT_FORMS)
    role, column = ("rate", rate or price) if table == "risk_free" else ("close", price)
    if column and role in ROLES[table]:
        others = {r: k for r, k in stated.get("columns", {}).items() if r not in CLOSE_ROLES}
        stated = {"adjusted": "true"} | stated | {"columns": others | {role: column}}
    return Options(**stated)


def toml_value(value: object) -> str:
    """Text, a number or a truth as ``ssd.toml`` has it."""
    return json.dumps(value, ensure_ascii=False)


def how_to_set(option: str, *values: object, table: str | None = None) -> str:
    """The sentence that tells a user where an option goes, such as ``columns.ticker``."""
    group, option = option.split(".", 1) if "." in option else ("", option)
    choices = " or ".join(f"{_toml_key(option)} = {toml_value(value)}" for value in values)
    place = f"under [{table}{group and '.'}{group}]" if table else "at the top"
    folder = "beside the file" if table == "holdings" else "in the data folder"
    keyword = "" if group or table == "holdings" else f", or pass {option}= from Python"
    return f"Put {choices} {place} in {OPTIONS_FILE} {folder}{keyword}."


def toml_lines(sections: Mapping[str, Mapping[str, list]]) -> list[str]:
    """Lines to paste. Of each key's possible values, all but the first are in a comment."""
    lines = []
    for section, keys in sections.items():
        lines.append(f"[{section}]")
        for name, (first, *others) in keys.items():
            rest = f"  # or {', '.join(map(toml_value, others[:8]))}" if others else ""
            lines.append(f"{_toml_key(name)} = {toml_value(first)}{rest}")
    return lines


def _toml_key(name: str) -> str:
    return name if re.fullmatch("[a-z_]+", name) else toml_value(name)


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
        wide = raw.startswith((b"\xff\xfe", b"\xfe\xff"))
        text = raw.decode("utf-16" if wide else "utf-8-sig")
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            if "twice" not in str(error):
                raise
        # Lines that were pasted at the end may open a section a second time.
        return reduce(_merged, map(tomllib.loads, re.split(r"(?m)^(?= *\[)", text)))
    except (OSError, ValueError) as error:
        raise DataError(
            f'{path} cannot be read: {error}. It should be UTF-8, with lines like decimal = ",".'
        ) from error


def _merged(first: Any, second: Any) -> Any:
    if not (isinstance(first, dict) and isinstance(second, dict)):
        return second
    return first | {name: _merged(first.get(name), value) for name, value in second.items()}


def _checked(options: dict[str, Any], where: str, table: str) -> dict[str, Any]:
    names, checked = [*(field.name for field in fields(Options)), *_SHORT_FORMS], dict(options)
    for name, value in options.items():
        choices = _CHOICES.get(name, ())
        if name not in names:
            is_role = role_called(table, name)
            hint = f"Put it under [{table}.columns]." if is_role else _nearest(name, names)
            raise DataError(f"{where}There is no option {name!r}. {hint}")
        if name == "symbols":
            checked[name] = _checked_symbols(value, where)
        elif name in ("columns", "rows"):
            if not isinstance(value, Mapping):
                raise DataError(f"{where}{name} must be a section, [{table}.{name}].")
            checked[name] = (
                _checked_roles(value, where, table) if name == "columns" else _rows(value)
            )
        elif "true" in choices and str(value).lower() in choices:
            checked[name] = str(value).lower()
        elif not isinstance(value, str) and "true" not in choices:
            raise DataError(f"{where}{name} must be text in quotes, not {value!r}.")
        elif choices and value not in choices:
            allowed = " or ".join(map(toml_value, choices))
            raise DataError(f"{where}{name} must be {allowed}, not {value!r}.")
    return checked


def _checked_roles(columns: Mapping[str, Any], where: str, table: str) -> dict[str, str | int]:
    checked = {}
    for word, column in columns.items():
        if (role := role_called(table, str(word))) is None:
            hint = _nearest(str(word), ROLES[table])
            raise DataError(f"{where}No column of {table} has the role {word!r}. {hint}")
        is_position = type(column) is int and column > 0
        if not (isinstance(column, str) or is_position or column is False):
            raise DataError(
                f"{where}{word} must be a header in quotes, a position from 1 or false, not "
                f"{column!r}."
            )
        checked[role] = column
    return checked


def _rows(rows: Mapping[str, Any]) -> dict[str, tuple[str, ...]]:
    listed = {
        name: cells if isinstance(cells, list | tuple) else [cells] for name, cells in rows.items()
    }
    return {name: tuple(map(str, cells)) for name, cells in listed.items()}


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
