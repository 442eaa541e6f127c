"""Fractions as the messages about infeasible models give them."""

import math


def percent(fraction: float) -> str:
    return f"{100 * fraction:.8g}%"


def at_least(fraction: float) -> str:
    """Rounded up, so that the advice works as printed."""
    return percent(math.ceil(fraction * 1e5 - 1e-6) / 1e5)


def at_most(fraction: float) -> str:
    """Rounded down, so that the advice works as printed."""
    return percent(math.floor(fraction * 1e5 + 1e-6) / 1e5)
