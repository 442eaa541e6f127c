"""The authors' published files, downloaded once and verified."""

import hashlib
from collections.abc import Iterator
from pathlib import Path

import filelock
from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TextColumn

from zipline_ssd.data.sources.downloads import RequestError, download, with_retries
from zipline_ssd.errors import DataError
from zipline_ssd.safe_writing import drafting

BASE_URL = "https://raw.githubusercontent.com/cristianoarbex"

_SP500 = "subsetSSDData/5db4b229b59de7baaa3be7eb38b6493d3155d2aa"
_FF49 = "subsetSSDData/e936b2bdd744ee09a0440b36a575efe07b175faa"
_SIMULATION = "portfolioSimulationData/8bddbe1f62aeec52cc2603ac80998df402dcf7b9"


# Each file's address below the base URL, and git's blob id of its content.
_RATE = {
    f"{_SIMULATION}/assetUniverse/riskFreeRate.csv": "decac1ea31504e9a4e178d9ad9abd91aeb64bb72"
}
DATASETS = {
    "sp500": {
        f"{_SP500}/marketData.csv": "cd46f4df85cc5c7e43e7cff3d67e9e4f5e9bef8c",
        f"{_SP500}/marketData_benchmarks.csv": "af1d7d14a84e265c4b582c8ada1bd40168fee3ec",
        f"{_SP500}/marketData_tags.csv": "e447c6a759b50915f466b400478d4e6495fca36f",
        **_RATE,
    },
    "ff49": {
        f"{_FF49}/marketDataFF.csv": "ca16738896e0668d6125105b3c6a359af0e9a3d6",
        f"{_FF49}/marketDataFF_EW_benchmarks.csv": "54c83568699884d4447c6ac39812b7ac87aeeff5",
        f"{_FF49}/marketDataFF_tags.csv": "47a7af8509dd9092bd90183fb1aac644e59f8005",
        **_RATE,
    },
}


def blob_id(content: bytes) -> str:
    """The id that git gives a file with this content."""
    return hashlib.sha1(b"blob %d\0" % len(content) + content, usedforsecurity=False).hexdigest()


def fetch_dataset(
    name: str, cache_dir: str | Path, *, base_url: str = BASE_URL, show_progress: bool = False
) -> Path:
    """The folder of one of the authors' data sets, downloaded unless a verified copy is cached.

    It appears in ``cache_dir`` only once it is whole. ``base_url`` may be a mirror of their
    repositories. A file that cannot be had, or is not the one published, is a `DataError`.
    """
    if name not in DATASETS:
        raise DataError(f"There is no data set {name!r}. Choose {' or '.join(DATASETS)}.")
    cache = Path(cache_dir).expanduser()
    folder = cache / name
    try:
        if any(_lacking(folder, name)):
            cache.mkdir(parents=True, exist_ok=True)
            with filelock.FileLock(cache / f".{name}.lock"):
                # A new folder fills under a hidden name, where the next try finds what is done.
                place = folder if folder.exists() else cache / f".{name}.part"
                _complete(place, name, base_url, show_progress)
                if place != folder:
                    place.rename(folder)
    except OSError as error:
        raise DataError(
            f"Cannot keep {name} in {cache}: {error.strerror or error}. Check permissions and "
            "free space."
        ) from error
    return folder


def _lacking(folder: Path, name: str) -> Iterator[tuple[Path, str, str]]:
    """The place, address and blob id of each file that is absent or damaged."""
    for address, blob in DATASETS[name].items():
        path = folder / address.rpartition("/")[2]
        if not (path.is_file() and blob_id(path.read_bytes()) == blob):
            yield path, address, blob


def _complete(folder: Path, name: str, base_url: str, show_progress: bool) -> None:
    folder.mkdir(exist_ok=True)
    bars = (TextColumn("{task.description}"), BarColumn(), DownloadColumn())
    console = Console(stderr=True, quiet=not show_progress)
    with Progress(*bars, console=console, disable=not show_progress) as progress:
        for path, address, blob in _lacking(folder, name):
            with drafting(path) as draft:
                draft.write_bytes(_fetch(f"{base_url.rstrip('/')}/{address}", blob, progress))


def _fetch(url: str, blob: str, progress: Progress) -> bytes:
    bar = progress.add_task(url.rpartition("/")[2], total=None)

    def attempt() -> bytes:
        content = download(url, lambda done, size: progress.update(bar, completed=done, total=size))
        if blob_id(content) != blob:
            raise RequestError("what arrived is not the published file, by its checksum")
        progress.update(bar, total=len(content))
        return content

    try:
        return with_retries(attempt, progress.console.out)
    except RequestError as error:
        raise DataError(
            f"Could not download {url}: {error}. Try again later, or put the authors' files in a "
            "local folder: then set SSD_DATA_DIR to it and use the bundle ssd-folder, or give it "
            "to zipline-ssd as --data."
        ) from error
