"""The reader's warnings as findings, which stay with a Market and reach its reports."""

from collections.abc import Iterable
from dataclasses import dataclass

from zipline_ssd.data.market import Finding
from zipline_ssd.data.tables.notes import Note, Origin, as_lines
from zipline_ssd.data.tables.options import TABLES
from zipline_ssd.text import visible

CAVEAT = "About this data"


@dataclass(frozen=True)
class _Caution(Note):
    """A note that stands for these findings, and is not itself one."""

    findings: tuple[Finding, ...] = ()


def warn_as(origin: Origin, text: str, *findings: Finding, warning: bool = True) -> None:
    """Warn of ``text``, which reports tell as ``findings``: none, if the Market shows it anyway."""
    file = origin.path.name if origin.path else ""
    origin.notes.append(_Caution(origin.table, file, text, warning, findings))


def findings_of(notes: Iterable[Note], caveat: str | None) -> tuple[Finding, ...]:
    """The folder's own ``caveat``, and a finding for each warning."""
    found = [Finding(CAVEAT, "", visible(" ".join(caveat.split())))] if caveat else []
    warnings = []
    for note in notes:
        if isinstance(note, _Caution):
            found += note.findings
        elif note.warning:
            warnings.append(note)
    for table in (*TABLES, "folder"):
        kind = f"Reading of {'the folder' if table == 'folder' else table}"
        lines = as_lines(note for note in warnings if note.table == table)
        advice = "`zipline-ssd check` says how each file was read."
        found += [Finding(kind, advice, line.removesuffix(".")) for line in lines]
    return tuple(dict.fromkeys(found))
