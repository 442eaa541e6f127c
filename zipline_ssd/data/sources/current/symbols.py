"""The spelling of symbols, and the names of companies whose symbol has passed to another."""

import re

import pandas as pd

# Perhaps a class of share, and perhaps a remark such as (Previously PKI) or a footnote's mark.
_SYMBOL = re.compile(r"([A-Z][A-Z0-9]{0,7})(?:[-./ ]([A-Z]))?\s*(?:[(\[*†].*)?", re.DOTALL)


def symbol_in(cell: str) -> str | None:
    """The symbol in a cell of a list, with a class spelt as in ``BRK.B``."""
    found = _SYMBOL.fullmatch(cell.strip())
    return ".".join(filter(None, found.groups())) if found else None


def at_yahoo(symbol: str) -> str:
    """Yahoo's spelling: ``BRK-B``."""
    return symbol.replace(".", "-")


def retired(symbol: str, day: pd.Timestamp) -> str:
    """The ticker of the company that had ``symbol`` until ``day``: ``DOW_20170901``."""
    return f"{symbol}_{day:%Y%m%d}"


def is_retired(ticker: str) -> bool:
    """Whether ``ticker`` was made by `retired`, so that no source knows it."""
    return "_" in ticker
