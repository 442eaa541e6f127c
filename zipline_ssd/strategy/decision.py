"""The one function from which a zipline run, a replay and a trade list get their weights."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from zipline_ssd.errors import DataError, InfeasibleError, SolverError
from zipline_ssd.model.limits import Constraint, MaxTrackingError, MaxTurnover, MaxWeight
from zipline_ssd.model.mandate import Mandate
from zipline_ssd.model.solution import Solution
from zipline_ssd.model.solving.formulation import FEASIBILITY
from zipline_ssd.model.solving.infeasibility import check_arithmetic
from zipline_ssd.model.solving.optimise import optimise
from zipline_ssd.strategy.settings import Settings
from zipline_ssd.strategy.targets import Targets, choose_targets
from zipline_ssd.strategy.window import Window

OwnConstraints = Callable[[cp.Variable, pd.Index], Iterable[cp.Constraint]]


@dataclass(frozen=True, eq=False)
class Decision:
    """What to hold after one close.

    Attributes
    ----------
    status
        ``optimal``; ``relaxed``, if the turnover limit had to give way; or ``failed``, in which
        case there is no solution and the holdings are to be kept.
    turnover
        Half the L1 distance from the holdings; NaN for the first purchase from cash.
    notes
        What the user should be warned of, about this day.
    caveats
        By title, sentences that hold alike on many days, and so are told once a run.
    """

    window: Window
    status: str
    solution: Solution | None
    targets: Targets
    mandate: Mandate
    turnover: float
    notes: tuple[str, ...]
    caveats: dict[str, str] = field(default_factory=dict)

    @property
    def weights(self) -> pd.Series:
        """The stocks to hold, as fractions of what can be traded that day."""
        if self.solution is None:
            return pd.Series(dtype=float)
        return self.solution.weights[self.solution.weights.to_numpy() > 0]

    def to_record(self) -> dict[str, Any]:
        """The decision in built-in types, so that stored results need none of our classes."""
        solution, sectors = self.solution, self.window.sectors
        weights = self.weights.to_dict()
        proof = ("objective", "bound", "rounds", "seconds", "solver", "fallback")
        return {
            "date": f"{self.window.date:%Y-%m-%d}",
            "status": self.status,
            "notes": list(self.notes),
            "caveats": dict(self.caveats),
            "eligible": self.window.returns.shape[1],
            "turnover": self.turnover,
            "weights": weights,
            "members": {
                name: [ticker for ticker in self.window.members[name] if ticker in weights]
                for name in sectors
            },
            "targets_method": self.targets.method,
            "targets": dict(zip(sectors, self.targets.weights.tolist(), strict=True)),
            "lower": dict(zip(sectors, self.mandate.lower.tolist(), strict=True)),
            "upper": dict(zip(sectors, self.mandate.upper.tolist(), strict=True)),
            "exposures": solution.exposures.to_dict() if solution else {},
            "margins": solution.margins.to_dict() if solution else {},
            **{name: getattr(solution, name, None) for name in proof},
        }


def decide(
    window: Window,
    settings: Settings,
    holdings: pd.Series,
    *,
    own_constraints: OwnConstraints | None = None,
    start_seed: int | None = None,
) -> Decision:
    """Choose the weights for the close that ``window`` ends at.

    ``holdings`` are the drifted weights of the stocks that can be traded that day, as fractions of
    their value plus cash. A halted stock stands outside the decision.

    Raises
    ------
    DataError
        If the data cannot support the decision.
    InfeasibleError, SolverError
        If there is no answer, and ``settings.on_failure`` is ``stop``.
    """
    targets = choose_targets(window, settings.targets)
    # A short position is the user's own doing, and is bought back whatever the turnover limit.
    holdings = holdings.clip(lower=0) / (1 - settings.cash_buffer)
    limits = _limits(window, settings, holdings, own_constraints)
    lower, upper = targets.bounds(settings.band)
    mandate = Mandate(lower, upper, limits)
    try:
        solution = _solve(window, settings, mandate, start_seed)
    except (InfeasibleError, SolverError) as error:
        if settings.on_failure == "stop":
            raise type(error)(f"The decision on {window.date:%Y-%m-%d} failed. {error}") from error
        failure = f"The decision failed, so the holdings were kept. {error}"
        return Decision(window, "failed", None, targets, mandate, 0.0, (*targets.notes, failure))

    status, notes = "optimal", [*targets.notes, *window.notes]
    turnover = _turnover(window, solution.weights, holdings)
    if solution.fallback:
        notes.append(f"Solved by {solution.solver}, after a failure of {solution.fallback}")
    if settings.max_turnover is not None and turnover > settings.max_turnover + FEASIBILITY:
        status = "relaxed"
        notes.append(
            f"Forced sales, bounds and limits need turnover of {turnover:.2%}, more than the limit "
            f"of {settings.max_turnover:.2%}. The least that is feasible was traded."
        )
    return Decision(window, status, solution, targets, mandate, turnover, tuple(notes))


def _solve(
    window: Window, settings: Settings, mandate: Mandate, start_seed: int | None
) -> Solution:
    if window.returns.empty:
        raise InfeasibleError(
            f"No index member has a close that day and {settings.lookback} returns before it. "
            "Check the membership, or set a shorter lookback."
        )
    instance = window.instance(settings.model, settings.scaled)
    if len(window.sectors) == len(window.members):
        # With every sector present, bounds that miss 1 are a fault in the data, not a bad day.
        try:
            check_arithmetic(instance, Mandate(mandate.lower, mandate.upper))
        except InfeasibleError as error:
            raise DataError(
                f"On {window.date:%Y-%m-%d}: {error} They come from the data's subsets table, the "
                "targets and the band."
            ) from error
    return optimise(
        instance,
        mandate,
        solver=settings.solver,
        refine=settings.refine,
        relax_turnover=True,
        start_seed=start_seed,
    )


def _limits(
    window: Window, settings: Settings, holdings: pd.Series, own: OwnConstraints | None
) -> tuple[Constraint, ...]:
    limits: list[Constraint] = []
    if own is not None:
        limits.append(lambda weights: own(weights, window.returns.columns))
    if settings.max_weight is not None:
        limits.append(MaxWeight(settings.max_weight))
    if settings.max_turnover is not None and holdings.any():
        limits.append(MaxTurnover(settings.max_turnover, holdings, _most_held=np.inf))
    if settings.max_tracking_error is not None:
        limits.append(MaxTrackingError(settings.max_tracking_error, window.market_returns))
    return tuple(limits)


def _turnover(window: Window, weights: pd.Series, holdings: pd.Series) -> float:
    held, wanted = holdings.to_numpy(), weights.to_numpy()
    if not held.any():
        return np.nan
    places = window.positions(holdings.index)
    kept = np.minimum(held, wanted[places])[places >= 0].sum()
    return float((held.sum() + wanted.sum()) / 2 - kept)
