"""Numbers and users' names as people read them, in the terminal and on pages."""

import math

from zipline_ssd.text import visible

UNDEFINED = "n/a"

# Each of the paper's statistics: its label, decimals and unit.
PAPER_STATISTICS = {
    "fv": ("Final value", 2, ""),
    "cagr": ("CAGR", 2, "%"),
    "vol": ("Volatility", 2, "%"),
    "sharpe": ("Sharpe ratio", 2, ""),
    "sortino": ("Sortino ratio", 2, ""),
    "mdd": ("Maximum drawdown", 2, "%"),
}


def number(value: float | None, decimals: int = 2, unit: str = "", signed: bool = False) -> str:
    """``value`` with thousands separators, never as a negative zero; ``n/a`` if undefined."""
    if value is None or not math.isfinite(value):
        return UNDEFINED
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
