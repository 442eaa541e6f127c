"""The folder on disk, which changes whole or not at all, and never at the cost of a user's file.

A hidden archive holds a copy of all that was last written, with the state. It shows what the user
has changed, and restores what was deleted. An update puts its new archive beside it, swaps the
tables in, and ends by renaming the archive; until then, the update can be undone.
"""

import json
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path

import filelock

from zipline_ssd.data.folder.discovery import (
    UNFINISHED_UPDATE,
    is_authors_prices,
    named_table,
    visible_entries,
)
from zipline_ssd.data.sources.current.record import FORMAT, STATE_FILE
from zipline_ssd.data.tables.options import OPTIONS_FILE
from zipline_ssd.errors import DataError
from zipline_ssd.text import some_of

_HIDDEN = UNFINISHED_UPDATE.parent
ARCHIVE = _HIDDEN / "record.zip"
JOURNAL = _HIDDEN / "answers.jsonl"


@contextmanager
def opened(folder: Path) -> Iterator[dict[str, bytes]]:
    """The files last written to ``folder``, none if it is new, while no other fetch may use it."""
    if folder.exists() and not folder.is_dir():
        raise DataError(f"{folder} is a file. Name a new folder, or one that fetch has made.")
    if folder.exists() and not (folder / _HIDDEN).exists():
        _refuse_users_tables(folder, {})
    (folder / _HIDDEN).mkdir(parents=True, exist_ok=True)
    try:
        lock = filelock.FileLock(folder / _HIDDEN / "lock").acquire(timeout=0)
    except filelock.Timeout:
        raise DataError(f"Another fetch is updating {folder}. Wait until it ends.") from None
    with lock:
        written = _unpacked(folder / ARCHIVE)
        _undo(folder, written)
        _refuse_users_tables(folder, written)
        yield written


def publish(folder: Path, written: Mapping[str, bytes], files: Mapping[str, bytes]) -> None:
    """Replace the files that were ``written`` with ``files``."""
    _refuse_users_tables(folder, written)  # Again, since a fetch takes minutes.
    changed = [
        name
        for name in files
        if name != STATE_FILE
        and (content := _content(folder / name)) != files[name]
        and content in (None, written.get(name))
    ]
    staged = {folder / UNFINISHED_UPDATE: _packed(files)}
    staged |= {folder / name: files[name] for name in changed}
    try:
        # All that needs space on the disk comes before the first change.
        parts = {path: _stage(folder, path.name, content) for path, content in staged.items()}
        for path, part in parts.items():
            part.replace(path)
        (folder / UNFINISHED_UPDATE).replace(folder / ARCHIVE)
    finally:
        _undo(folder, written)


def _undo(folder: Path, written: Mapping[str, bytes]) -> None:
    """Take back whatever an unfinished update has done."""
    for part in (folder / _HIDDEN).glob("*.part"):
        part.unlink()
    pending = _unpacked(folder / UNFINISHED_UPDATE)
    for name, content in pending.items():
        if content != written.get(name) and _content(folder / name) == content:
            if name in written:
                _stage(folder, name, written[name]).replace(folder / name)
            else:
                (folder / name).unlink()
    (folder / UNFINISHED_UPDATE).unlink(missing_ok=True)


def _refuse_users_tables(folder: Path, written: Mapping[str, bytes]) -> None:
    """Once it has fetched, the user may add subsets and change the options."""
    tables = [
        entry.name
        for entry in visible_entries(folder)
        if is_authors_prices(entry) or named_table(entry) not in (None, "subsets")
    ]
    if not written and (own := tables + [OPTIONS_FILE] * (folder / OPTIONS_FILE).exists()):
        raise DataError(
            f"{folder} holds data that fetch did not write ({some_of(own)}), and is left as it "
            "is. Name a new folder, or one that fetch has made."
        )
    if own := [n for n in tables if n not in written or _content(folder / n) != written[n]]:
        raise DataError(
            f"{folder} was not updated, since you have changed or added {some_of(own, 7)}. Move "
            "that out of the folder and fetch again: fetch has a copy of its own tables, and "
            "writes them anew. To keep your changes, make them in a copy of the folder."
        )


def _content(path: Path) -> bytes | None:
    return path.read_bytes() if path.is_file() else None


def _stage(folder: Path, name: str, content: bytes) -> Path:
    part = folder / _HIDDEN / f"{name}.part"
    with part.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    return part


def _packed(files: Mapping[str, bytes]) -> bytes:
    buffer = BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def _unpacked(path: Path) -> dict[str, bytes]:
    if not path.exists():
        return {}
    try:
        with zipfile.ZipFile(path) as archive:
            number = json.loads(archive.read(STATE_FILE))["format"]
            is_newer = number > FORMAT
            files = {Path(name).name: archive.read(name) for name in archive.namelist()}
    except (zipfile.BadZipFile, zlib.error, KeyError, TypeError, ValueError) as error:
        raise DataError(
            f"{path} is damaged ({error}), so the folder cannot be updated. Its tables can still "
            "be used. Restore the file from a backup, or fetch into a new folder."
        ) from error
    if is_newer:
        raise DataError(
            f"{path} is of format {number}, from a newer zipline-ssd; this one knows format "
            f"{FORMAT}. Upgrade, or fetch into a new folder."
        )
    return files
