"""The errors and the warning that zipline-ssd raises."""

from collections.abc import Iterable

import click


class SsdError(click.ClickException):
    """Base of every error that zipline-ssd raises. The message names the cause and a remedy.

    It is a ``ClickException`` so that zipline's own command line, like ours, prints the message
    and exits with status 1 instead of showing a traceback.
    """


class DataError(SsdError, ValueError):
    """A file, an argument or a setting cannot be used as it is."""


class InfeasibleError(SsdError):
    """No portfolio meets all the bounds and limits."""


class SolverError(SsdError):
    """The solver gave no answer that could be proved optimal."""


class SsdWarning(UserWarning):
    """Something was assumed, left out or relaxed, and the user should know."""


def some_of(items: Iterable[object], most: int = 5) -> str:
    """The first few of ``items`` for a message, with a count of the rest."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
