"""Every setting of a strategy, defined once for Python, ``-x ssd.NAME=VALUE`` and ``--NAME``.

This module imports nothing heavy, because ``--help`` is built from it.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from typing import Any, Self

from zipline_ssd.errors import DataError

_PERIODS = ("monthly", "weekly", "quarterly")
_NOTHING = ("none", "")
_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}


MODEL, SIGNAL, INDEX = "Model", "A signal", "Staying near the index"
POSITIONS, TRADING = "Positions", "Trading"
HEADINGS = (MODEL, SIGNAL, INDEX, POSITIONS, TRADING)


def _setting(
    default: Any,
    parse: Callable[[Any], Any],
    accepts: str,
    does: str,
    under: str = MODEL,
    as_text: bool = True,
    **more: object,
) -> Any:
    """A field, listed ``under`` a heading of the help.

    ``parse`` raises if its value, by default as lower-case text, is not accepted.
    """
    read = (lambda given: parse(str(given).strip().lower())) if as_text else parse
    about = {"parse": read, "accepts": accepts, "does": does, "under": under}
    return field(default=default, metadata=about | more)


def _choice(*choices: str, does: str, under: str = MODEL) -> Any:
    def parse(text: str) -> str:
        return choices[choices.index(text.replace("_", "-"))]

    return _setting(choices[0], parse, f"{', '.join(choices[:-1])} or {choices[-1]}", does, under)


def _switch(does: str) -> Any:
    return _setting(True, _TRUTH.__getitem__, "true or false", does)


def _number(text: str, least: float, most: float = math.inf) -> float:
    value = float(text)
    if not (math.isfinite(value) and least <= value <= most):
        raise ValueError(text)
    return value


def _whole(text: str, least: int) -> int:
    if not _number(text, least).is_integer():
        raise ValueError(text)
    return int(float(text))


def _limit(
    example: float, does: str, told: str, under: str, most: float = 1, of_weights: bool = False
) -> Any:
    """A limit on the portfolio, which `limits_of` puts into the model. A whole example counts.

    Reports word it as ``told``. ``of_weights`` says that it needs the index's weights.
    """

    def parse(text: str) -> float | None:
        if text in _NOTHING:
            return None
        return _whole(text, 1) if isinstance(example, int) else _number(text, 0, most)

    accepts = "a fraction from 0 to 1" if most == 1 else "a number from 0"
    accepts = f"{'a whole number from 1' if isinstance(example, int) else accepts}, such as"
    return _setting(
        None, parse, f"{accepts} {example}, or none", does, under, told=told, of_weights=of_weights
    )


def typed_tickers(given: str | Iterable[str] | None) -> tuple[str, ...] | None:
    """Tickers in a list, or in text with commas between them; None if there are none."""
    if given is None or (isinstance(given, str) and given.strip() in (*_NOTHING, "None")):
        return None
    names = given.split(",") if isinstance(given, str) else given
    # An asset of zipline's is named by its symbol.
    names = (str(getattr(name, "symbol", name)).strip() for name in names)
    return tuple(sorted(set(filter(None, names)))) or None


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How a strategy decides and trades. Values may also be given as text, such as ``"0.1"``.

    Raises
    ------
    DataError
        For a value that a setting does not accept, or an unknown name.
    """

    model: str = _choice("subset", "standard", does="Which SSD model to solve.")
    scaled: bool = _switch("Weigh each tail by its size.")
    refine: bool = _switch("Of the optimal portfolios, take the one with the most total margin.")
    lookback: int = _setting(
        84, lambda text: _whole(text, 2), "a whole number from 2", "Daily returns in each decision."
    )
    rebalance: str | int = _setting(
        "monthly",
        lambda text: text if text in _PERIODS else _whole(text, 1),
        "monthly, weekly, quarterly or a number of trading days",
        "How often to decide.",
        TRADING,
    )
    targets: str = _choice(
        "auto",
        "index",
        "implied",
        "paper",
        "count",
        does="Where the sectors' target weights come from.",
        under=INDEX,
    )
    band: float = _setting(
        0.05,
        lambda text: _number(text, 0),
        "a fraction of the target, such as 0.05",
        "How far a sector may stray from its target.",
        INDEX,
    )
    signal: str = _choice(
        "none",
        "data",
        does="What to expect of each stock: its past mean, or its score in the data.",
        under=SIGNAL,
    )
    signal_strength: float = _setting(
        0.03,
        lambda text: _number(text, 0, 1),
        "a fraction from 0 to 1, such as 0.03",
        "Annual return expected of one standard deviation of the score.",
        SIGNAL,
    )
    solver: str = _choice("clarabel", "highs", does="The solver of the master problems.")
    fill: str = _choice(
        "same-close", "next-close", does="The price at which orders fill.", under=TRADING
    )
    cost_bps: float = _setting(
        0.0,
        lambda text: _number(text, 0, 1000),
        "basis points from 0 to 1000",
        "Cost on the value of each purchase and sale.",
        TRADING,
    )
    max_weight: float | None = _limit(
        0.05, "Largest weight of one stock.", "weight of one stock up to {percent}", POSITIONS
    )
    max_turnover: float | None = _limit(
        0.2,
        "Largest one-way turnover of a decision.",
        "turnover of a decision up to {percent}",
        TRADING,
    )
    max_tracking_error: float | None = _limit(
        0.03,
        "Largest in-sample tracking error; more follows, so see tracking_budget.",
        "in-sample tracking error up to {percent}",
        INDEX,
    )
    tracking_budget: float | None = _limit(
        0.03,
        "Annual tracking error to aim for, out of sample.",
        "a tracking budget of {percent} a year",
        INDEX,
        of_weights=True,
    )
    max_active_weight: float | None = _limit(
        0.01,
        "Largest gap from a stock's index weight.",
        "each weight within {percent} of the index's",
        INDEX,
        of_weights=True,
    )
    max_active_beta: float | None = _limit(
        0.005,
        "Largest gap from the index's beta.",
        "beta within {value:g} of the index's",
        INDEX,
        most=math.inf,
        of_weights=True,
    )
    max_active_size: float | None = _limit(
        0.05,
        "Largest tilt in size from the index, in standard deviations.",
        "size within {value:g} standard deviations of the index's",
        INDEX,
        most=math.inf,
        of_weights=True,
    )
    max_holdings: int | None = _limit(
        30, "Most stocks held.", "at most {value:,} holdings", POSITIONS
    )
    min_position: float | None = _limit(
        0.01, "Least weight of a stock that is held.", "positions of at least {percent}", POSITIONS
    )
    exclude: str | Iterable[str] | None = _setting(
        None,
        typed_tickers,
        "tickers, such as TSLA,XOM, or none",
        "Stocks never to hold. They stay in the index.",
        POSITIONS,
        as_text=False,
    )
    cash_buffer: float = _setting(
        0.0,
        lambda text: _number(text, 0, 0.99),
        "a fraction from 0 to 0.99, such as 0.01",
        "What each decision leaves in cash.",
        POSITIONS,
    )
    on_failure: str = _choice("hold", "stop", does="What to do when a decision has no answer.")

    def __new__(cls, **values: Any) -> Self:
        # The generated __init__ would raise a TypeError that suggests nothing.
        check_names(values)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for setting in fields(self):
            given = getattr(self, setting.name)
            try:
                value = setting.metadata["parse"](given)
            except (KeyError, TypeError, ValueError):
                raise DataError(
                    f"The setting {setting.name} cannot be {given!r}. "
                    f"Give {setting.metadata['accepts']}."
                ) from None
            object.__setattr__(self, setting.name, value)
        if self.solver == "highs" and self.max_tracking_error is not None:
            raise DataError(
                "HiGHS solves only linear models, and max_tracking_error is a conic constraint. "
                "Set solver to clarabel, or use tracking_budget."
            )


_LIMITS = {each.name: each.metadata for each in fields(Settings) if "told" in each.metadata}


def limits_in_words(settings: Mapping[str, Any]) -> list[str]:
    """The limits among a run's recorded ``settings``."""
    return [
        limit["told"].format(value=value, percent=f"{100 * value:g}%")
        for name, limit in _LIMITS.items()
        if (value := settings.get(name)) is not None
    ]


def limits_active_weights(settings: Settings) -> bool:
    needing = (name for name, limit in _LIMITS.items() if limit["of_weights"])
    return any(getattr(settings, name) is not None for name in needing)


def uses_index_weights(settings: Settings) -> bool:
    """Whether the portfolio depends on the index's weights, where the data has them."""
    return settings.targets in ("auto", "index") or limits_active_weights(settings)


def has_unique_optimum(settings: Settings) -> bool:
    """Whether the portfolio does not depend on the solver's path, ties in the returns apart."""
    return settings.refine or settings.model == "standard"


def has_limits(settings: Settings) -> bool:
    """Whether anything but the sectors' bounds constrains the portfolio."""
    return any(getattr(settings, name) is not None for name in _LIMITS)


def check_names(names: Iterable[str], also: Iterable[str] = ()) -> None:
    """Raise for the first of ``names`` that is not a setting, nor one of ``also``."""
    known = [*(setting.name for setting in fields(Settings)), *also]
    for name in names:
        if name not in known:
            nearest = get_close_matches(name.lower(), known, n=1, cutoff=0.5)
            hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
            raise DataError(
                f"There is no setting {name!r}. {hint}The settings are {', '.join(known)}."
            )


def as_settings(settings: object) -> Settings:
    """A ``settings`` argument, where None means the defaults."""
    if not isinstance(settings, Settings | None):
        raise DataError(
            f"A {type(settings).__name__} is not Settings. Give Settings(band=0.1, ...)."
        )
    return settings or Settings()
