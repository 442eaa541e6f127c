"""Which file in a data folder is which table."""

import difflib
import re
from pathlib import Path

from zipline_ssd.data.sector_names import plain
from zipline_ssd.data.tables.context import ReadContext
from zipline_ssd.data.tables.opening import EXTENSIONS, unpacked_name
from zipline_ssd.data.tables.options import OPTIONS_FILE, TABLES, how_to_set
from zipline_ssd.errors import DataError
from zipline_ssd.text import for_shell, some_of

_TABLE_NAMED = {plain(table): table for table in TABLES} | {
    "price": "prices",
    "sector": "sectors",
    "benchmark": "benchmarks",
    "signals": "signal",
    "members": "membership",
    "riskfreerate": "risk_free",
}
# It exists only while ``fetch`` swaps a folder's tables for new ones.
UNFINISHED_UPDATE = Path(".ssd-fetch/pending.zip")

_AUTHORS_SUFFIXES = {"tags": "sectors", "benchmarks": "benchmarks"}
_MAY_BE_FOLDERS = ("prices", "benchmarks", "index_weights", "membership")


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
    return unpacked_name(path).suffix.lower() in EXTENSIONS and not path.is_dir()


def is_authors_prices(path: Path) -> bool:
    """Whether ``path`` is named like the price file of one of the authors' data sets."""
    return is_table_file(path) and bool(re.fullmatch(r"(?i)marketdata[a-z0-9]*", _stem(path)))


def find_tables(folder: Path, origin: ReadContext) -> dict[str, Path]:
    """The file or folder of each table that ``folder`` has. ``prices`` is always among them."""
    if not folder.is_dir():
        problem = (
            "is a file. Give the folder that it is in" if folder.exists() else "does not exist"
        )
        raise DataError(f"{folder} {problem}. A data folder holds prices.csv and other tables.")
    if (folder / UNFINISHED_UPDATE).exists():
        raise DataError(
            f"{folder} is being updated, or its update was cut short, so its tables may not "
            f"match. Run: zipline-ssd fetch {for_shell(folder)}"
        )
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


def named_table(entry: Path) -> str | None:
    """The table that a file or folder is named after, if any."""
    if entry.is_dir():
        return next((table for table in _MAY_BE_FOLDERS if plain(table) == plain(entry.name)), None)
    return _TABLE_NAMED.get(plain(_stem(entry))) if is_table_file(entry) else None


def is_whole_table(origin: ReadContext) -> bool:
    """Whether a table is named after what it is, and so not after one stock."""
    path = origin.path
    return path is None or bool(named_table(path)) or path.name.lower().startswith("marketdata")


def _stem(entry: Path) -> str:
    return unpacked_name(entry).stem


def _choose_dataset(folder: Path, entries: list[Path], wanted: str | None) -> str:
    """The name, in lower case, of the price table to read."""
    names = {
        _stem(entry).lower(): _stem(entry)
        for entry in entries
        if is_authors_prices(entry) or named_table(entry) == "prices"
    }
    if not names:
        held = some_of(entry.name for entry in entries) or "nothing"
        raise DataError(
            f"{folder} has no prices; it holds {held}. Add prices.csv (or .tsv, .xlsx, .parquet), "
            "or a folder prices/ with a file a ticker."
        )
    chosen = _stem(Path(wanted)).lower() if wanted else next(iter(names))
    if chosen not in names or (len(names) > 1 and not wanted):
        problem = f"has no data set {wanted}" if wanted else "holds several data sets"
        raise DataError(f"{folder} {problem}. {how_to_set('dataset', *names.values())}")
    return chosen


def _table_of(entry: Path, dataset: str) -> str | None:
    table, stem = named_table(entry), _stem(entry).lower()
    if table == "prices" or is_authors_prices(entry):
        return "prices" if stem == dataset else None
    if is_table_file(entry) and stem.startswith(f"{dataset}_"):
        return _AUTHORS_SUFFIXES.get(stem.rpartition("_")[2])
    return table
