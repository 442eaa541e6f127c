"""A Market on disk, exactly and without pickle."""

import dataclasses
import hashlib
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from zipline_ssd.data.market import Market, Source
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError
from zipline_ssd.safe_writing import drafting

MANIFEST = "ssd-market.json"
ARRAYS = "ssd-market.npz"
FORMAT_VERSION = 3

_EXPOSURES = ["target", "lower", "upper"]
# The tables that have dates and tickers of their own, and the names under which those are stored.
_OWN_AXES = {
    "index_weights": ("weight_dates", "weighted_tickers"),
    "signal": ("signal_dates", "scored_tickers"),
}
_FIRST_FORMAT_SOURCE = ("name", "synthetic", "has_membership", "built_indices", "price_indices")


def save_market(market: Market, folder: str | Path) -> None:
    """Write ``market`` into ``folder``, which is made if need be.

    The manifest goes last, so a folder that has one holds a whole market.
    """
    folder = Path(folder)
    labels, arrays = _take_apart(market)
    manifest = {"format": FORMAT_VERSION, "fingerprint": _digest(labels, arrays), "labels": labels}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / MANIFEST).unlink(missing_ok=True)
        np.savez(folder / ARRAYS, **arrays)
        with drafting(folder / MANIFEST) as draft:
            draft.write_text(json.dumps(manifest), encoding="utf-8")
    except OSError as error:
        raise DataError(
            f"Cannot write to {folder}: {error.strerror}. Check its permissions and free space."
        ) from error


def load_market(folder: str | Path) -> Market:
    """Read what `save_market` wrote into ``folder``.

    Raises
    ------
    DataError
        If the files are missing, damaged, or from a newer version of zipline-ssd.
    """
    folder = Path(folder)
    if not (folder / MANIFEST).is_file():
        raise DataError(f"{folder} holds no complete market: {MANIFEST} is missing. Ingest again.")
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        if manifest["format"] <= FORMAT_VERSION:
            return _put_together(manifest["labels"], _verified_arrays(folder, manifest))
    except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
        raise DataError(f"The market in {folder} is damaged ({error}). Ingest again.") from error
    raise DataError(
        f"The market in {folder} has format {manifest['format']}, and this zipline-ssd reads up to "
        f"{FORMAT_VERSION}. Upgrade zipline-ssd, or ingest again."
    )


def fingerprint(market: Market) -> str:
    """A SHA-256 of all that is in ``market``: equal for markets with equal contents."""
    return _digest(*_take_apart(market))


def first_format_fingerprint(market: Market) -> str:
    """The fingerprint as format 1 had it, by which sweeps of that format know their market."""
    labels, arrays = _take_apart(dataclasses.replace(market, index_weights=None, signal=None))
    labels["source"] = {name: labels["source"][name] for name in _FIRST_FORMAT_SOURCE}
    return _digest(labels, arrays)


def table_fingerprint(market: Market, name: str) -> str | None:
    """A SHA-256 of ``index_weights`` or ``signal`` alone; None if the market has none."""
    return None if getattr(market, name) is None else _digest(*_take_table_apart(market, name))


def _verified_arrays(folder: Path, manifest: dict[str, Any]) -> dict[str, np.ndarray]:
    with (folder / ARRAYS).open("rb") as file, np.load(file, allow_pickle=False) as archive:
        arrays = dict(archive)
    if _digest(manifest["labels"], arrays) != manifest["fingerprint"]:
        raise ValueError("its contents do not match their checksum")
    return arrays


def _digest(labels: dict[str, Any], arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256(json.dumps(labels, sort_keys=True).encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name}{array.shape}".encode())
        digest.update(array.ravel().view(np.uint8).data)
    return digest.hexdigest()


def _take_apart(market: Market) -> tuple[dict[str, Any], dict[str, Any]]:
    labels = {
        "tickers": market.prices.columns.tolist(),
        "sector_tickers": market.sectors["ticker"].tolist(),
        "sector_names": market.sectors["sector"].tolist(),
        "subsets": market.subsets.index.tolist(),
        "subset_symbols": market.subsets["benchmark"].tolist(),
        "benchmark": market.benchmark.name,
        "source": market.source.to_record(),
        "calendar": market.calendar,
    }
    arrays = {
        "sessions": market.sessions.to_numpy("datetime64[ns]"),
        "members": market.members.to_numpy(bool),
        "sector_starts": market.sectors["start"].to_numpy("datetime64[ns]"),
        "sector_ends": market.sectors["end"].to_numpy("datetime64[ns]"),
    }
    numbers = {
        "prices": market.prices,
        "benchmark": market.benchmark,
        "sector_indices": market.sector_indices,
        "exposures": market.subsets[_EXPOSURES],
        "risk_free": market.risk_free,
        "volumes": market.volumes,
    }
    arrays |= {name: _floats(table) for name, table in numbers.items() if table is not None}
    for name in _OWN_AXES:
        if getattr(market, name) is not None:
            own_labels, own_arrays = _take_table_apart(market, name)
            labels, arrays = labels | own_labels, arrays | own_arrays
    return labels, arrays


def _take_table_apart(market: Market, name: str) -> tuple[dict[str, Any], dict[str, Any]]:
    given, (dates, tickers) = getattr(market, name), _OWN_AXES[name]
    arrays = {name: _floats(given)}
    if isinstance(given, pd.DataFrame):
        arrays[dates] = given.index.to_numpy("datetime64[ns]")
    return {tickers: given.axes[-1].tolist()}, arrays


def _floats(table: pd.DataFrame | pd.Series) -> np.ndarray:
    # NaN has many bit patterns, and all must hash alike.
    values = table.to_numpy(float)
    return np.where(np.isnan(values), np.nan, values)


def _put_together(labels: dict[str, Any], arrays: dict[str, np.ndarray]) -> Market:
    sessions = pd.DatetimeIndex(arrays["sessions"])
    subsets = pd.DataFrame(arrays["exposures"], _text(labels["subsets"]), _EXPOSURES)
    subsets.insert(0, "benchmark", _text(labels["subset_symbols"]))

    def by_ticker(name: str) -> pd.DataFrame:
        return pd.DataFrame(arrays[name], sessions, _text(labels["tickers"]))

    return Market(
        prices=by_ticker("prices"),
        members=by_ticker("members"),
        sectors=pd.DataFrame(
            {
                "ticker": _text(labels["sector_tickers"]),
                "sector": _text(labels["sector_names"]),
                "start": arrays["sector_starts"],
                "end": arrays["sector_ends"],
            }
        ),
        benchmark=pd.Series(arrays["benchmark"], sessions, name=labels["benchmark"]),
        sector_indices=pd.DataFrame(arrays["sector_indices"], sessions, subsets.index),
        subsets=subsets,
        source=_source(labels["source"]),
        risk_free=pd.Series(arrays["risk_free"], sessions) if "risk_free" in arrays else None,
        volumes=by_ticker("volumes") if "volumes" in arrays else None,
        calendar=labels["calendar"],
        **{name: _own_table(labels, arrays, name) for name in _OWN_AXES if name in arrays},
    )


def _source(fields: dict[str, Any]) -> Source:
    """A Source from JSON, which has lists for tuples. Older formats lack the later fields."""
    tuples: dict[str, Any] = {
        "built_indices": tuple(fields["built_indices"]),
        "findings": tuple(map(Diagnostic.from_record, fields.get("findings", ()))),
        "symbols": tuple(map(tuple, fields.get("symbols", ()))),
        "priced_members": tuple(map(tuple, fields.get("priced_members", ()))),
    }
    return Source(**fields | tuples)


def _own_table(
    labels: dict[str, Any], arrays: dict[str, np.ndarray], name: str
) -> pd.DataFrame | pd.Series:
    dates, tickers = _OWN_AXES[name]
    if dates not in arrays:
        return pd.Series(arrays[name], _text(labels[tickers]))
    return pd.DataFrame(arrays[name], pd.DatetimeIndex(arrays[dates]), _text(labels[tickers]))


def _text(names: list[str]) -> pd.Index:
    return pd.Index(names, dtype=object)
