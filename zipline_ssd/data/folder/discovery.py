"""Which file in a data folder is which table."""

import difflib
import re
from pathlib import Path

from zipline_ssd.data.sector_names import plain
from zipline_ssd.data.tables.file_formats.opening import EXTENSIONS
from zipline_ssd.data.tables.notes import Origin
from zipline_ssd.data.tables.options import OPTIONS_FILE, TABLES, how_to_set
from zipline_ssd.errors import DataError
from zipline_ssd.text import some_of

_TABLE_NAMED = {plain(table): table for table in TABLES} | {
    "price": "prices",
    "sector": "sectors",
    "benchmark": "benchmarks",
    "members": "membership",
    "riskfreerate": "risk_free",
}
_AUTHORS_SUFFIXES = {"tags": "sectors", "benchmarks": "benchmarks"}
_MAY_BE_FOLDERS = ("prices", "benchmarks")


def visible_entries(folder: Path) -> list[Path]:
    """What is in ``folder``, apart from hidden files, lock files and the system's own."""
    try:
        entries = sorted(folder.iterdir())
    except OSError as error:
        raise DataError(
            f"{folder} cannot be opened ({error.strerror}). Check its permissions."
        ) from error
    system = (".", "~$", "__macosx", "thumbs.db", "desktop.ini")
    return [entry for entry in entries if not entry.name.lower().startswith(system)]


def is_table_file(path: Path) -> bool:
    """Whether ``path`` is named like a file of a format that can be read."""
    return path.suffix.lower() in EXTENSIONS and not path.is_dir()


def is_authors_prices(path: Path) -> bool:
    """Whether ``path`` is named like the price file of one of the authors' data sets."""
    return is_table_file(path) and bool(re.fullmatch(r"(?i)marketdata[a-z0-9]*", path.stem))


def find_tables(folder: Path, origin: Origin) -> dict[str, Path]:
    """The file or folder of each table that ``folder`` has. ``prices`` is always among them."""
    if not folder.is_dir():
        problem = (
            "is a file. Give the folder that it is in" if folder.exists() else "does not exist"
        )
        raise DataError(f"{folder} {problem}. A data folder holds prices.csv and other tables.")
    entries = [entry for entry in visible_entries(folder) if entry.name != OPTIONS_FILE]
    dataset = _choose_dataset(folder, entries, origin.options.dataset)
    found: dict[str, Path] = {}
    for entry in entries:
        table = _table_of(entry, dataset)
        if table in found:
            raise DataError(
                f"{folder}: {found[table].name} and {entry.name} are both the {table} table. "
                "Move one out of the folder."
            )
        if table:
            found[table] = entry
    unread = [entry for entry in entries if entry not in found.values()]
    if unread:
        origin.tell(f"Not read: {some_of((entry.name for entry in unread), 10)}.")
    for table in TABLES:
        for entry in unread:
            if table not in found and _resembles(entry, table):
                origin.warn(
                    f"{entry.name} was not read. If it is the {table} table, save it as "
                    f"{table}.csv, {table}.xlsx or {table}.parquet."
                )
    return found


def _resembles(entry: Path, table: str) -> bool:
    name, wanted = plain(entry.name.partition(".")[0]), plain(table)
    alike = wanted.removesuffix("s") in name or difflib.get_close_matches(name, [wanted], 1, 0.8)
    return bool(alike) and not name.startswith("marketdata")


def _named_table(entry: Path) -> str | None:
    if entry.is_dir():
        return plain(entry.name) if plain(entry.name) in _MAY_BE_FOLDERS else None
    return _TABLE_NAMED.get(plain(entry.stem)) if is_table_file(entry) else None


def _choose_dataset(folder: Path, entries: list[Path], wanted: str | None) -> str:
    """The name, in lower case, of the price table to read."""
    names = {
        entry.stem.lower(): entry.stem
        for entry in entries
        if is_authors_prices(entry) or _named_table(entry) == "prices"
    }
    if not names:
        held = some_of(entry.name for entry in entries) or "nothing"
        raise DataError(
            f"{folder} has no prices; it holds {held}. Add prices.csv (or .tsv, .xlsx, .parquet; "
            "not compressed), or a folder prices/ with a file a ticker."
        )
    chosen = Path(wanted).stem.lower() if wanted else next(iter(names))
    if chosen not in names or (len(names) > 1 and not wanted):
        problem = f"has no data set {wanted}" if wanted else "holds several data sets"
        raise DataError(f"{folder} {problem}. {how_to_set('dataset', *names.values())}")
    return chosen


def _table_of(entry: Path, dataset: str) -> str | None:
    table, stem = _named_table(entry), entry.stem.lower()
    if table == "prices" or is_authors_prices(entry):
        return "prices" if stem == dataset else None
    if is_table_file(entry) and stem.startswith(f"{dataset}_"):
        return _AUTHORS_SUFFIXES.get(stem.rpartition("_")[2])
    return table
