"""The reader's diagnostics that stay with a Market, and so reach its reports."""

from collections.abc import Iterable
from dataclasses import replace

from zipline_ssd.data.tables.notes import as_lines
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.text import visible

# These only say how a file was read, or are found again in the Market, for a run's own dates.
_NOT_KEPT = {
    *("read", "price-column", "no-membership-data", "built-indices", "prices-that-are-not-daily"),
    *("index-levels-carried-forward", "share-of-members-with-prices"),
}


def findings_of(notes: Iterable[Diagnostic], caveat: str | None) -> tuple[Diagnostic, ...]:
    """The folder's own ``caveat``, and ``notes``: what is said of many files is said once."""
    alike: dict[Diagnostic, list[Diagnostic]] = {}
    for note in notes:
        if note.code not in _NOT_KEPT:
            alike.setdefault(replace(note, own_level=None, table="", file=""), []).append(note)
    found = [Diagnostic("about-this-data", visible(" ".join(caveat.split())))] if caveat else []
    return (*found, *(replace(each, text=as_lines(same)[0]) for each, same in alike.items()))
