"""A grid of settings as a list of combinations."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from itertools import product
from numbers import Integral
from typing import Any

from zipline_ssd.errors import DataError
from zipline_ssd.research.replays.book import Trial
from zipline_ssd.research.replays.trials import with_fastest_solver
from zipline_ssd.strategy.settings import Settings, check_names

MOST_COMBINATIONS = 100_000


@dataclass(frozen=True)
class Combination:
    """Every setting and the offset; and the trial, or why these values cannot go together."""

    values: dict[str, Any]
    trial: Trial | None
    error: str = ""


def combinations(
    grid: Mapping[str, Iterable[Any]], fixed: Mapping[str, Any], placebos: int = 0
) -> list[Combination]:
    """Each combination of ``grid``, the last name varying fastest. A bad value raises at once.

    After them come the ``placebos`` of each that can run, seeded from 1.
    """
    if isinstance(placebos, bool) or not isinstance(placebos, Integral) or placebos < 0:
        raise DataError(f"placebos cannot be {placebos!r}. Give a whole number, such as 19.")
    check_names([*grid, *fixed], also=["offset"])
    for name in grid.keys() & fixed.keys():
        raise DataError(f"{name} is both fixed and in the grid. Give it in one place.")
    axes = {name: [_parsed(name, value)] for name, value in fixed.items()}
    for name, values in grid.items():
        several = isinstance(values, Iterable) and not isinstance(values, str)
        axes[name] = list(
            dict.fromkeys(_parsed(name, v) for v in (values if several else [values]))
        )
        if not axes[name]:
            raise DataError(f"The grid has no values for {name}. Give at least one.")
    if (size := math.prod(map(len, axes.values())) * (1 + placebos)) > MOST_COMBINATIONS:
        raise DataError(
            f"The grid has {size:,} combinations, and a sweep takes {MOST_COMBINATIONS:,}. "
            "Split it into several sweeps."
        )
    rows = [_combination(dict(zip(axes, each, strict=True))) for each in product(*axes.values())]
    return rows + [
        Combination(
            row.values | {"placebo": seed, "placebo_of": number},
            # Noise replaces any signal, so rows that differ only in theirs share their placebos.
            replace(row.trial, settings=replace(row.trial.settings, signal="none"), placebo=seed),
        )
        for number, row in enumerate(rows, 1)
        if row.trial
        for seed in range(1, placebos + 1)
    ]


def _parsed(name: str, value: Any) -> Any:
    if name != "offset":
        return getattr(Settings(**{name: value}), name)
    try:
        return int(str(value))
    except ValueError:
        raise DataError(
            f"offset cannot be {value!r}. Give a whole number of trading days."
        ) from None


def _combination(values: dict[str, Any]) -> Combination:
    offset = values.pop("offset", 0)
    try:
        settings = Settings(**values)
    except DataError as error:
        return Combination(asdict(Settings()) | values | {"offset": offset}, None, str(error))
    if "solver" not in values:
        settings = with_fastest_solver(settings)
    return Combination(asdict(settings) | {"offset": offset}, Trial(settings, offset))
