"""The ``zipline-ssd`` command."""

import io
import logging
import sys
import warnings
from typing import Any

import click

from zipline_ssd.cli.backtest import backtest, demo, init, report
from zipline_ssd.cli.console import warn
from zipline_ssd.cli.folders import check, fetch
from zipline_ssd.cli.studies import reproduce, sweep
from zipline_ssd.cli.trades import trades
from zipline_ssd.errors import DataError, SsdWarning
from zipline_ssd.version import __version__


class _WarningLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


class _Commands(click.Group):
    """Turns our warnings, and the system's refusals, into plain lines."""

    def invoke(self, ctx: click.Context) -> Any:
        # Output redirected on Windows may have an encoding that lacks some of a name's letters.
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        logger, handler = logging.getLogger("zipline_ssd"), _WarningLines()
        logger.addHandler(handler)
        ctx.call_on_close(lambda: logger.removeHandler(handler))
        with warnings.catch_warnings():
            usual = warnings.showwarning

            def show(message: Warning | str, category: type[Warning], *where: Any) -> None:
                if issubclass(category, SsdWarning):
                    warn(str(message))
                else:
                    usual(message, category, *where)

            warnings.showwarning = show  # type: ignore[assignment]
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise  # click ends quietly on this one.
            except OSError as error:
                raise DataError(
                    f"{error.filename or 'A file'} cannot be used: {error.strerror or error}. "
                    "Check the path and its permissions."
                ) from error


@click.group(
    cls=_Commands,
    commands=[demo, init, fetch, check, backtest, report, trades, reproduce, sweep],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="zipline-ssd")
def main() -> None:
    """Enhanced indexation by second-order stochastic dominance, on zipline.

    \b
    Example:
      zipline-ssd demo
      zipline-ssd backtest --data my-data --out results
    """
