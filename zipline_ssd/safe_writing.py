"""Files and folders that change whole or not at all, and tables that are safe in a spreadsheet."""

import json
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock, Timeout

from zipline_ssd.errors import DataError

# It lies inside the output folder, since a rename is atomic only within one file system.
_WORK_FOLDER = ".zipline-ssd-writing"

# Spreadsheets in some locales also start a cell after a semicolon, a tab or a line break.
_FORMULA_START = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])""")
_PLAIN_NUMBER = re.compile(r"-?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


@contextmanager
def drafting(path: Path, draft: Path | None = None) -> Iterator[Path]:
    """Yield a place for a file or folder, which becomes ``path`` at once if the block succeeds.

    A caller that holds a lock can name the ``draft``, so that what a kill left of it is cleared.
    """
    draft = draft or path.parent / f".{path.name}.{os.getpid()}.partial"
    _discard(draft)
    try:
        yield draft
        draft.replace(path)
    finally:
        _discard(draft)


def _discard(place: Path) -> None:
    shutil.rmtree(place, ignore_errors=True)
    with suppress(OSError):
        place.unlink()


def write_csv(frame: pd.DataFrame, path: Path, *, index: bool = True) -> None:
    """Write ``frame`` as UTF-8, all at once or not at all.

    Text that a spreadsheet would take for a formula gets an apostrophe in front, in cells, labels
    and headers alike. Numbers are written in full.

    Raises
    ------
    DataError
        If the file cannot be written.
    """
    path = Path(path).expanduser()
    safe = frame.copy()
    for place, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            cells = [_inert(value) for value in frame.iloc[:, place]]
            safe.isetitem(place, pd.Series(cells, frame.index, dtype=object).array)
    safe.index, safe.columns = _inert_labels(frame.index), _inert_labels(frame.columns)
    try:
        with (
            drafting(path) as draft,
            draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
        ):
            safe.to_csv(file, index=index, lineterminator="\n")
    except OSError as error:
        raise _unwritable(path, error) from error


def _inert(value: Any) -> Any:
    if not isinstance(value, str | os.PathLike):
        return value
    text = str(value)
    return text if _PLAIN_NUMBER.fullmatch(text) else _FORMULA_START.sub(r"\1'", text)


def _inert_labels(labels: pd.Index) -> pd.Index:
    names = [_inert(name) for name in labels.names]
    if labels.dtype.kind == "O":
        labels = pd.DataFrame(index=labels).rename(index=_inert).index
    return labels.set_names(names)


@contextmanager
def replacing(out: Path) -> Iterator[Path]:
    """Yield an empty folder whose files replace their namesakes in ``out`` when the block succeeds.

    Other files in ``out`` are kept. After an error or Ctrl-C, ``out`` is as it was. Old and new
    files never stand side by side: after a kill some may be missing, and the next use of ``out``
    puts the old ones back first.

    Raises
    ------
    DataError
        If ``out`` is not a folder, cannot be written, or is being written by another command.
    """
    out = Path(out).expanduser()
    work = out / _WORK_FOLDER
    created: list[Path] = []
    try:
        created = [folder for folder in (out, *out.parents) if not folder.exists()]
        for place in (out, *out.parents):
            if place.exists() and not place.is_dir():
                raise DataError(f"{place} is a file, so {out} cannot be a folder. Choose another.")
        work.mkdir(parents=True, exist_ok=True)
        with _locked(work):
            try:
                _undo(work, out)
                (work / "new").mkdir()
                yield work / "new"
                _swap(work, out)
            finally:
                _undo(work, out)
    except OSError as error:
        raise _unwritable(out, error) from error
    finally:
        for folder in (work, *created):
            with suppress(OSError):  # It is in use, unless it is empty.
                folder.rmdir()


def check_writable(out: Path) -> None:
    """Raise now the ``DataError`` that ``replacing(out)`` would raise after long work."""
    with replacing(out):
        pass


@contextmanager
def _locked(work: Path) -> Iterator[None]:
    """Tells a live writer from a killed one, whose lock the operating system has released."""
    lock = FileLock(work / "lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise DataError(
            f"Another command is writing to {work.parent}. Wait for it, or choose another folder."
        ) from None
    try:
        yield
    finally:
        # Once it is released, the file may be the next writer's. filelock refuses a lock on a file
        # that has been removed, so one who opened it a moment ago cannot take it either.
        with suppress(OSError):
            (work / "lock").unlink()
        lock.release()
        if os.name == "nt":  # Windows removes only a file that nobody has open.
            with suppress(OSError):
                (work / "lock").unlink()


def _swap(work: Path, out: Path) -> None:
    """Move every old file aside, then every new one in, under a journal that ``_undo`` reads."""
    new = work / "new"
    names = sorted(path.relative_to(new).as_posix() for path in new.rglob("*") if path.is_file())
    for name in names:
        if (out / name).is_dir():
            raise DataError(f"{out / name} is a folder, where a file must go. Move it away.")
    with drafting(work / "journal", work / "draft") as draft:
        draft.write_text(json.dumps(names), encoding="utf-8")
    for name in names:
        if os.path.lexists(out / name):
            _move(out / name, work / "old" / name)
    for name in names:
        _move(new / name, out / name)
    (work / "journal").unlink()


def _undo(work: Path, out: Path) -> None:
    """Take back an unfinished swap, and clear up. It may itself be interrupted and repeated."""
    journal = work / "journal"
    if journal.exists():
        names = json.loads(journal.read_text(encoding="utf-8"))
        for name in names:
            if not (work / "new" / name).exists() and (out / name).exists():
                _move(out / name, work / "new" / name)
        for name in names:
            if os.path.lexists(work / "old" / name):
                _move(work / "old" / name, out / name)
        journal.unlink()
    for name in ("draft", "new", "old"):
        _discard(work / name)


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)


def _unwritable(place: Path, error: OSError) -> DataError:
    return DataError(
        f"Cannot write to {place}: {error.strerror or error}. Close any program that has it open, "
        "or choose a place that you can write to and that has room."
    )
