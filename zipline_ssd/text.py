"""Names, counts and numbers as people read them, in messages and on pages."""

import math
import re
import shlex
import sys
import unicodedata
from collections.abc import Iterable


def some_of(items: Iterable[object], most: int = 5) -> str:
    """The first few of ``items`` for a message, with a count of the rest."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def visible(text: object) -> str:
    """``text`` with control characters spelt out: they steer terminals and are illegal in SVG."""
    return "".join(
        ascii(letter)[1:-1] if unicodedata.category(letter) in ("Cc", "Cs", "Cn") else letter
        for letter in str(text)
    )


def counted(count: int, noun: str) -> str:
    """Such as ``1 session`` and ``1,258 sessions``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def for_shell(path: object) -> str:
    """``path`` as one word of a command to paste. Windows knows only double quotes."""
    if sys.platform != "win32":
        return shlex.quote(str(path))
    return str(path) if re.fullmatch(r"[\w.:/\\-]+", str(path)) else f'"{path}"'


def number(value: float | None, decimals: int = 2, unit: str = "", signed: bool = False) -> str:
    """``value`` with thousands separators, never as a negative zero; ``n/a`` if undefined."""
    if value is None or not math.isfinite(value):
        return "n/a"
    sign = "+" if signed and round(value, decimals) else ""
    return f"{value:{sign}z,.{decimals}f}{unit}"


def percent(fraction: float | None, decimals: int = 1, signed: bool = False) -> str:
    """A fraction in percent."""
    return number(None if fraction is None else 100 * fraction, decimals, "%", signed)


def shortened(text: object, most: int) -> str:
    """A name that fits in a chart. The middle gives way, since names often differ at the end."""
    name = visible(text)
    ending = most // 3
    return name if len(name) <= most else f"{name[: most - ending - 1]}\u2026{name[-ending:]}"
