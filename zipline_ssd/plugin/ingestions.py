"""A bundle's ingestions on disk: adding one whole or not at all, and clearing broken ones."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock
from zipline.data.bundles import from_bundle_ingest_dirname
from zipline.utils.paths import data_path

from zipline_ssd.data.store import MANIFEST
from zipline_ssd.errors import DataError

# zipline passes over names that start with a dot.
_STAGING = ".staging"
_LOCK = ".lock"


def bundle_folder(name: str) -> Path:
    return Path(data_path([name]))


def is_ours(ingestion: Path) -> bool:
    return (ingestion / MANIFEST).is_file()


def ingestions(bundle: Path) -> list[Path]:
    """The ingestions that zipline can open, oldest first."""
    return [folder for folder in _dated_folders(bundle) if _is_complete(folder)]


def newest_ingestion(name: str) -> Path:
    """The ingestion of bundle ``name`` that a run would use. It must be one of ours."""
    clear_incomplete(bundle_folder(name))
    complete = ingestions(bundle_folder(name))
    if not complete:
        raise DataError(
            f"The bundle {name} has not been ingested. Run: zipline -e zipline_ssd.extension "
            f"ingest -b {name}"
        )
    if not is_ours(complete[-1]):
        raise not_ours(name)
    return complete[-1]


def not_ours(name: str) -> DataError:
    return DataError(
        f"The bundle {name} was not made by zipline-ssd, so it holds no membership, sectors or "
        "indices. Ingest your files as ssd-folder, or run an algorithm that gives Rebalancer a "
        "universe, sectors and a benchmark, as pipeline_universe.py does."
    )


def clear_incomplete(bundle: Path) -> None:
    """Remove what a killed ingest left, which zipline would take for the newest ingestion."""
    for folder in _dated_folders(bundle):
        # Only an empty shell goes: a damaged ingestion may hold the user's last copy of the data.
        if not any(path.is_file() and path.stat().st_size for path in folder.rglob("*")):
            shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def staged(ingestion: Path) -> Iterator[Path]:
    """A hidden folder to fill, which becomes ``ingestion`` in one rename if the block succeeds.

    However the process ends before that, the previous ingestion stays the newest.
    """
    with suppress(FileNotFoundError):
        ingestion.rmdir()  # zipline has just made it, empty.
    staging = ingestion.with_name(_STAGING)
    with FileLock(ingestion.with_name(_LOCK)):
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir()
        try:
            yield staging
            staging.rename(ingestion)
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def _dated_folders(bundle: Path) -> list[Path]:
    dated = []
    for folder in bundle.glob("[0-9]*"):
        with suppress(ValueError):
            dated.append((from_bundle_ingest_dirname(folder.name), folder))
    return [folder for _, folder in sorted(dated) if folder.is_dir()]


def _is_complete(folder: Path) -> bool:
    return (folder / "daily_equities.bcolz").is_dir() and any(folder.glob("assets-*.sqlite"))
