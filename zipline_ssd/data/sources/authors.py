"""The authors' published files, downloaded once and verified."""

import hashlib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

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


@dataclass(frozen=True)
class PinnedFile:
    """A file's address below the base URL, and git's blob id of its content."""

    path: str
    blob: str

    @property
    def name(self) -> str:
        """The file's name in the cache."""
        return PurePosixPath(self.path).name


_RATE = PinnedFile(
    f"{_SIMULATION}/assetUniverse/riskFreeRate.csv", "decac1ea31504e9a4e178d9ad9abd91aeb64bb72"
)
DATASETS = {
    "sp500": (
        PinnedFile(f"{_SP500}/marketData.csv", "cd46f4df85cc5c7e43e7cff3d67e9e4f5e9bef8c"),
        PinnedFile(
            f"{_SP500}/marketData_benchmarks.csv", "af1d7d14a84e265c4b582c8ada1bd40168fee3ec"
        ),
        PinnedFile(f"{_SP500}/marketData_tags.csv", "e447c6a759b50915f466b400478d4e6495fca36f"),
        _RATE,
    ),
    "ff49": (
        PinnedFile(f"{_FF49}/marketDataFF.csv", "ca16738896e0668d6125105b3c6a359af0e9a3d6"),
        PinnedFile(
            f"{_FF49}/marketDataFF_EW_benchmarks.csv", "54c83568699884d4447c6ac39812b7ac87aeeff5"
        ),
        PinnedFile(f"{_FF49}/marketDataFF_tags.csv", "47a7af8509dd9092bd90183fb1aac644e59f8005"),
        _RATE,
    ),
}


def blob_id(content: bytes) -> str:
    """The id that git gives a file with this content."""
    return hashlib.sha1(b"blob %d\0" % len(content) + content, usedforsecurity=False).hexdigest()


def fetch_dataset(
    name: str, cache_dir: str | Path, *, base_url: str = BASE_URL, show_progress: bool = False
) -> Path:
    """Download one of the authors' data sets, unless a verified copy is in the cache.

    Parameters
    ----------
    name
        ``sp500`` or ``ff49``. Both come with the risk-free rate.
    cache_dir
        The data set is kept in a folder of its name here, which appears only once it is whole.
    base_url
        Where the authors' repositories are, or a mirror of them.
    show_progress
        Draw a bar for each file on standard error.

    Returns
    -------
    pathlib.Path
        A folder for `read_market`.

    Raises
    ------
    DataError
        If a file cannot be had, or is not the one that was published.
    """
    if name not in DATASETS:
        raise DataError(f"There is no data set {name!r}. Choose {' or '.join(DATASETS)}.")
    cache = Path(cache_dir).expanduser()
    folder = cache / name
    try:
        if _lacking(folder, name):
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


def _is_intact(file: PinnedFile, folder: Path) -> bool:
    path = folder / file.name
    return path.is_file() and blob_id(path.read_bytes()) == file.blob


def _lacking(folder: Path, name: str) -> list[PinnedFile]:
    return [file for file in DATASETS[name] if not _is_intact(file, folder)]


def _complete(folder: Path, name: str, base_url: str, show_progress: bool) -> None:
    folder.mkdir(exist_ok=True)
    bars = (TextColumn("{task.description}"), BarColumn(), DownloadColumn())
    console = Console(stderr=True, quiet=not show_progress)
    with Progress(*bars, console=console, disable=not show_progress) as progress:
        for file in _lacking(folder, name):
            with drafting(folder / file.name) as draft:
                draft.write_bytes(_fetch(file, f"{base_url.rstrip('/')}/{file.path}", progress))


def _fetch(file: PinnedFile, url: str, progress: Progress) -> bytes:
    bar = progress.add_task(file.name, total=None)

    def attempt() -> bytes:
        content = download(url, lambda done, size: progress.update(bar, completed=done, total=size))
        if blob_id(content) != file.blob:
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
