"""The errors and the warning that zipline-ssd raises."""

import click

from zipline_ssd.text import visible


class SsdError(click.ClickException):
    """Base of every error that zipline-ssd raises. The message names the cause and a remedy.

    It is a ``ClickException`` so that zipline's own command line, like ours, prints the message
    and exits with status 1 instead of showing a traceback.
    """

    def format_message(self) -> str:
        return "\n".join(map(visible, self.message.split("\n")))


class DataError(SsdError, ValueError):
    """A file, an argument or a setting cannot be used as it is."""


class InfeasibleError(SsdError):
    """No portfolio meets all the bounds and limits."""


class SolverError(SsdError):
    """The solver gave no answer that could be proved optimal."""


class SsdWarning(UserWarning):
    """Something was assumed, left out or relaxed, and the user should know."""
