"""Names and counts inside our messages."""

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
