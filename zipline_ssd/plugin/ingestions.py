"""A bundle's ingestions on disk: finding the newest, and adding one whole or not at all."""

import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock
from zipline import TradingAlgorithm
from zipline.data.bundles import core, from_bundle_ingest_dirname
from zipline.utils import paths

from zipline_ssd.data.market import Market
from zipline_ssd.data.store import MANIFEST, load_market
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError
from zipline_ssd.safe_writing import drafting

# zipline passes over names that start with a dot.
_STAGING = ".staging"
_LOCK = ".lock"
_ZIPLINES_CACHE = ".cache"


def bundle_folder(name: str) -> Path:
    return Path(paths.data_path([name]))


def is_ours(ingestion: Path) -> bool:
    return (ingestion / MANIFEST).is_file()


def ingestions(bundle: Path) -> list[Path]:
    """The ingestions that zipline can open, oldest first."""
    return [
        folder
        for folder in _dated_folders(bundle)
        if (folder / "daily_equities.bcolz").is_dir() and any(folder.glob("assets-*.sqlite"))
    ]


def ingestion_in_use(context: TradingAlgorithm) -> Path:
    return Path(context.asset_finder.engine.url.database or "").parent


def newest_ingestion(name: str) -> Path:
    """The ingestion of bundle ``name`` that a run would use."""
    clear_incomplete(bundle_folder(name))
    complete = ingestions(bundle_folder(name))
    if not complete:
        raise DataError(
            f"The bundle {name} has not been ingested. Run: zipline -e zipline_ssd.extension "
            f"ingest -b {name}"
        )
    return complete[-1]


def stored_market(ingestion: Path) -> Market:
    """The market of one of our ingestions. The last is kept for as long as its files stay."""
    if not is_ours(ingestion):
        raise DataError(
            f"The bundle {ingestion.parent.name} was not made by zipline-ssd, so it holds no "
            "membership, sectors or indices. Ingest your files as ssd-folder, or run an algorithm "
            "that gives Rebalancer a universe, sectors and a benchmark, as pipeline_universe.py "
            "does."
        )
    stamps = [(each.stat().st_mtime_ns, each.stat().st_size) for each in ingestion.glob("ssd-*")]
    return _loaded(ingestion, *stamps)


@lru_cache(maxsize=1)
def _loaded(ingestion: Path, *stamps: tuple[int, int]) -> Market:
    return load_market(ingestion)


def older_ingestion(in_use: Path) -> Iterator[Diagnostic]:
    """A finding, if the bundle has been ingested again since ``in_use``."""
    complete = ingestions(in_use.parent)
    if in_use in complete[:-1]:
        used, newest = (
            f"{ingestion_time(each):%Y-%m-%d %H:%M:%S}" for each in (in_use, complete[-1])
        )
        yield Diagnostic(
            "an-older-ingestion",
            f"This run uses {in_use.parent.name} as ingested at {used} UTC, and it was ingested "
            f"again at {newest}",
        )


def read_the_clock_at_each_run() -> None:
    """Make ``%%zipline`` take the newest ingestion. It reads the clock once, when it is loaded."""
    command = getattr(sys.modules.get("zipline.__main__"), "run", None)
    for option in getattr(command, "params", ()):
        if option.name == "bundle_timestamp":
            option.default = lambda: pd.Timestamp.now("UTC")


class _BundlePaths:
    """zipline's module of paths, as its code for bundles alone is to see it."""

    def hidden(self, name: str) -> bool:
        # That code asks this of the names in a bundle's folder, and of nothing else.
        return ingestion_time(Path(name)) is None

    def __getattr__(self, name: str) -> Any:
        return getattr(paths, name)


def pass_over_stray_files() -> None:
    """Make zipline skip what is no ingestion in a bundle's folder. It would find none at all."""
    if getattr(core, "pth", None) is paths:
        core.pth = _BundlePaths()


def ingestion_time(folder: Path) -> pd.Timestamp | None:
    """When an ingestion was made, in UTC; None if that is not the name of one."""
    with suppress(ValueError):
        if folder.name[:4].isdigit() and not (made := from_bundle_ingest_dirname(folder.name)).tz:
            return made
    return None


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
    with FileLock(ingestion.with_name(_LOCK)):
        with drafting(ingestion, ingestion.with_name(_STAGING)) as staging:
            staging.mkdir()
            yield staging
        # zipline removes this next, and fails if an ingest beside this one has done so already.
        ingestion.with_name(_ZIPLINES_CACHE).mkdir(exist_ok=True)


def _dated_folders(bundle: Path) -> list[Path]:
    dated = [(made, each) for each in bundle.glob("*") if (made := ingestion_time(each))]
    return [folder for _, folder in sorted(dated) if folder.is_dir()]
