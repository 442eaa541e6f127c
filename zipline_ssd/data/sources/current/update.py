"""Making or updating a data folder with the S&P 500 up to the last close."""

from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from rich.console import Console

from zipline_ssd.data.sources.current import dates, storage
from zipline_ssd.data.sources.current.journal import Journal
from zipline_ssd.data.sources.current.record import Record, as_files, from_files
from zipline_ssd.errors import DataError

_EXTRA = ("yfinance", "curl_cffi", "lxml")


def update_folder(
    folder: str | Path, start: str | None = None, show_progress: bool = True
) -> list[str]:
    """Make ``folder``, or bring it up to the last close.

    Parameters
    ----------
    folder
        A new folder, or one that this function has made.
    start
        The first day, such as ``2015-01-01``. By default the folder's own, or seven years ago.
    show_progress
        Say on standard error how the work is going.

    Returns
    -------
    list of str
        Lines to print: what was fetched, and warnings of what was not.

    Raises
    ------
    DataError
        If today's members or their prices cannot be had, or the folder holds a user's own tables.
        Its tables are then as they were.
    """
    if not all(map(find_spec, _EXTRA)):
        raise DataError('Fetching needs an extra. Run: pip install "zipline-ssd[yahoo]"')
    from zipline_ssd.data.sources.current.fetching import fetch_record

    folder = Path(folder).expanduser()
    close = dates.last_close()
    first = dates.first_day(start, close)
    console = Console(stderr=True, highlight=False, quiet=not show_progress)
    try:
        with storage.opened(folder) as written:
            old = from_files(written) if written else Record(first)
            if start is not None:
                old = replace(old, start=min(old.start, first))
            journal = Journal(folder / storage.JOURNAL, old.start, close)
            outcome = fetch_record(old, close, journal, console)
            storage.publish(folder, written, as_files(outcome.record))
            # With nothing newer to be had, the next fetch need ask only for what failed.
            if not (outcome.unanswered and outcome.record.close == close):
                journal.discard()
    except OSError as error:
        raise DataError(
            f"{folder} could not be written: {error}. Its tables are unchanged. Check permissions "
            "and free space, close its files in other programs, and fetch again."
        ) from error
    if start is not None and old.start < first:
        return [*outcome.lines, f"The folder keeps its earlier days, from {old.start:%Y-%m-%d}."]
    return outcome.lines
