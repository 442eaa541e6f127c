"""The one function from which a zipline run, a replay and a trade list get their weights."""

import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError, InfeasibleError, SolverError
from zipline_ssd.model.instance import Instance
from zipline_ssd.model.limits import Mandate, MaxTurnover
from zipline_ssd.model.solution import LARGEST_GAP, Solution
from zipline_ssd.model.solving.formulation import FEASIBILITY
from zipline_ssd.model.solving.infeasibility import check_arithmetic
from zipline_ssd.model.solving.optimise import optimise
from zipline_ssd.strategy.budget import Budget, TooFarError
from zipline_ssd.strategy.index_weights import given_weights, index_weights
from zipline_ssd.strategy.limits import (
    OwnConstraints,
    gave_way,
    limits_of,
    locks_of,
    turnover_of,
    within_locks,
)
from zipline_ssd.strategy.risk import UNKNOWN, ActiveRisk, forecast_doubts, risk_model
from zipline_ssd.strategy.settings import Settings, has_unique_optimum, limits_active_weights
from zipline_ssd.strategy.signal import Signal, signal_of
from zipline_ssd.strategy.targets import Targets, choose_targets, index_sectors
from zipline_ssd.strategy.window import Window

# An interior-point solver stops this near to a limit that binds.
_UNUSED = 1e-6


@dataclass(frozen=True, eq=False)
class Decision:
    """What to hold after one close.

    Attributes
    ----------
    status
        ``optimal``; ``feasible``, if limits on holdings leave it unproved; ``relaxed``, if a limit
        had to give way; or ``failed``, when there is no solution and the holdings are to be kept.
    turnover
        Half the L1 distance from the holdings; NaN for the first purchase from cash.
    diagnostics
        What the user should be told of it.
    active_risk
        Against the index, if its weights are known or a setting needed an estimate.
    forecast
        The annual tracking error, which is worked out only under a budget.
    """

    window: Window
    status: str
    solution: Solution | None
    targets: Targets
    mandate: Mandate
    turnover: float
    diagnostics: tuple[Diagnostic, ...]
    active_risk: ActiveRisk | None = None
    forecast: float | None = None
    signal: Signal | None = None

    @property
    def weights(self) -> pd.Series:
        """The stocks to hold, as fractions of what can be traded that day."""
        if self.solution is None:
            return pd.Series(dtype=float)
        return self.solution.weights[self.solution.weights.to_numpy() > 0]

    @property
    def notes(self) -> tuple[str, ...]:
        """The words of the diagnostics that are about this day alone."""
        return tuple(each.text for each in self.diagnostics if not each.kind.lasting)

    @property
    def relaxed(self) -> tuple[str, ...]:
        """Which gave way, of ``turnover`` and ``budget``."""
        codes = {each.code for each in self.diagnostics}
        return tuple(name for name in ("turnover", "budget") if f"relaxed-{name}" in codes)

    @property
    def held_back(self) -> bool:
        """Whether the turnover limit bound, spent or not, so that asking again may trade again."""
        return self.solution is not None and self.solution._held_back

    def news(self, told: Collection[str] = ()) -> list[str]:
        """The notes, and the words of the lasting diagnostics that were not yet ``told``."""
        return [d.text for d in self.diagnostics if not (d.kind.lasting and d.text in told)]

    def to_record(self, held: pd.Series | None = None) -> dict[str, Any]:
        """The decision in built-in types, so that stored results need none of our classes.

        ``held`` is the weights of the shares after its orders, in the account with its cash.
        """
        risk = self.active_risk
        after = replace(risk, weights=held) if risk and held is not None else None
        solution, sectors = self.solution, self.window.sectors
        weights = self.weights.to_dict()
        proof = ("objective", "bound", "gap", "rounds", "seconds", "solver", "fallback")
        return {
            "date": f"{self.window.date:%Y-%m-%d}",
            "status": self.status,
            "notes": list(self.notes),
            "diagnostics": [each.to_record() for each in self.diagnostics],
            "relaxed": list(self.relaxed),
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
            **(risk.to_record() if risk else UNKNOWN),
            "forecast_tracking_error": self.forecast,
            "index_sectors": risk and index_sectors(self.window),
            "signal": self.signal.to_record() if self.signal else None,
            "held_forecast": after.forecast if after and self.forecast is not None else None,
            "held_active_share": after.active_share if after else None,
        }


def decide(
    window: Window,
    settings: Settings,
    holdings: pd.Series,
    *,
    own_constraints: OwnConstraints | None = None,
    factor: pd.Series | None = None,
    start_seed: int | None = None,
    kept: Collection[str] = (),
    buy_only: bool = False,
    account: float = 1.0,
) -> Decision:
    """Choose the weights for the close that ``window`` ends at.

    Parameters
    ----------
    holdings
        The drifted weights of the stocks that can be traded that day, as fractions of their value
        plus cash. A halted stock stands outside the decision.
    factor
        A Pipeline factor's scores, by ticker.
    kept, buy_only
        Tickers whose weights stay as they are; and whether none may fall.
    account
        The account before any withdrawal, in the unit of ``holdings``. Turnover is a share of it.

    Raises
    ------
    DataError
        If the data cannot support the decision.
    InfeasibleError, SolverError
        If there is no answer, and ``settings.on_failure`` is ``stop``.
    """
    # A short position is the user's own doing, and is bought back whatever the turnover limit.
    if settings.cash_buffer or (holdings.to_numpy() < 0).any():
        holdings = holdings.clip(lower=0) / (1 - settings.cash_buffer)
    signal = signal_of(window, settings, factor)
    limits = limits_of(window, settings, holdings, own_constraints, account)
    locks = locks_of(window, holdings, kept, buy_only) if kept or buy_only else None

    def solve(asked: Mandate) -> tuple[Mandate, Solution, list[Diagnostic]]:
        instance = _instance(window, settings, asked, signal)
        attempt = partial(solve_mandate, window, instance, settings, start_seed=start_seed)
        if locks is None:
            return asked, attempt(asked), []
        return within_locks(locks, instance, asked, attempt)

    targets = choose_targets(window, settings.targets)
    mandate = Mandate(*targets.bounds(settings.band), limits)
    try:
        try:
            mandate, solution, overruled = solve(mandate)
        except InfeasibleError:
            if not targets.poor:
                raise
            # The fault may be the fit's, which can halve a small sector, and not the limits'.
            targets = choose_targets(window, settings.targets, True)
            mandate = Mandate(*targets.bounds(settings.band), limits)
            mandate, solution, overruled = solve(mandate)
    except (InfeasibleError, SolverError) as error:
        if settings.on_failure == "stop":
            raise type(error)(f"The decision on {window.date:%Y-%m-%d} failed. {error}") from error
        failure = f"The decision failed, so the holdings were kept. {error}"
        found = [*_of_inputs(window, settings, targets), Diagnostic("failed-decisions", failure)]
        return Decision(window, "failed", None, targets, mandate, 0.0, tuple(found))

    found = [*_of_inputs(window, settings, targets), *window.diagnostics, *overruled]
    found += signal.diagnostics if signal else ()
    if solution.fallback:
        text = f"Solved by {solution.solver}, after a failure of {solution.fallback}"
        found.append(Diagnostic("solver-fallbacks", text))
    turnover = turnover_of(window, solution.weights, holdings) / account
    risk = _active_risk(window, settings, solution.weights)
    forecast = risk.forecast if risk and settings.tracking_budget is not None else None
    relaxed = list(gave_way(settings, turnover, forecast))
    proof = "feasible" if solution.gap > LARGEST_GAP else "optimal"
    status, told = "relaxed" if relaxed or overruled else proof, (*found, *relaxed)
    return Decision(
        window, status, solution, targets, mandate, turnover, told, risk, forecast, signal
    )


def _of_inputs(window: Window, settings: Settings, targets: Targets) -> list[Diagnostic]:
    found = list(targets.diagnostics)
    if limits_active_weights(settings) and not window.returns.empty:
        found += index_weights(window).diagnostics
        if settings.tracking_budget is not None:
            found += forecast_doubts(window, settings.tracking_budget)
    return list(dict.fromkeys(found))


def _active_risk(window: Window, settings: Settings, weights: pd.Series) -> ActiveRisk | None:
    needed = limits_active_weights(settings) or settings.targets == "index"
    index = index_weights(window) if needed else given_weights(window)
    return None if index is None else ActiveRisk(window, weights, index)


def _instance(
    window: Window, settings: Settings, mandate: Mandate, signal: Signal | None
) -> Instance:
    if window.returns.empty:
        raise InfeasibleError(
            f"No index member has a close that day and {settings.lookback} returns before it. "
            "Check the membership, or set a shorter lookback."
        )
    instance = window.instance(settings.model, settings.scaled, signal.gains if signal else None)
    if len(window.sectors) == len(window.members):
        # With every sector present, bounds that miss 1 are a fault in the data, not a bad day.
        try:
            check_arithmetic(instance, Mandate(mandate.lower, mandate.upper))
        except InfeasibleError as error:
            raise DataError(
                f"On {window.date:%Y-%m-%d}: {error} They come from the data's subsets table, the "
                "targets and the band."
            ) from error
    return instance


def solve_mandate(
    window: Window, instance: Instance, settings: Settings, mandate: Mandate, start_seed: int | None
) -> Solution:
    """The answer that ignores the holdings, if the turnover limit allows it; else one within it.

    A search ends at one of many good portfolios, and a turnover limit steers it to another even
    where it does not bind. From that one it would move again, for no gain.
    """
    started, unique = time.perf_counter(), has_unique_optimum(settings)
    budget = settings.tracking_budget
    exactly = partial(
        optimise,
        instance,
        solver=settings.solver,
        refine=settings.refine,
        relax_turnover=True,
        start_seed=start_seed,
    )

    def solve(mandate: Mandate, reach: MaxTurnover | None = None) -> Solution:
        if budget is None:
            return exactly(mandate)
        return Budget(risk_model(window), budget, instance, exactly, unique).solve(mandate, reach)

    limit = next(iter(mandate.limits(MaxTurnover)), None)
    held_back = False
    if limit is None:
        solution = solve(mandate)
    elif unique and budget is None and not mandate.limits_holdings:
        solution = solve(mandate)
        turnover = turnover_of(window, solution.weights, limit.holdings)
        held_back = turnover >= limit.limit - _UNUSED
    else:
        held_back = True
        with suppress(SolverError, TooFarError):
            solution = solve(mandate.without(limit), reach=limit)
            turnover = turnover_of(window, solution.weights, limit.holdings)
            held_back = turnover > limit.limit + FEASIBILITY
        if held_back:
            solution = solve(mandate)
    return replace(solution, seconds=time.perf_counter() - started, _held_back=held_back)
