"""One model, solved again and again within other bounds on the weights, on one pool of cuts."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from zipline_ssd.errors import InfeasibleError
from zipline_ssd.model.instance import Instance
from zipline_ssd.model.limits import Mandate
from zipline_ssd.model.solving.formulation import Formulation
from zipline_ssd.model.solving.local_search import Exchanges, descend
from zipline_ssd.model.solving.stock_choice import COST_OF_CONES
from zipline_ssd.model.solving.trials import Rules, Trial, Trials

# The least and the most weight of each asset.
Bounds = tuple[np.ndarray, np.ndarray]

_EXCHANGE_ROUNDS = 200


class WarmModel:
    """For trying out bounds and stocks. Its answers are not proved, and None is for none found.

    Only ``candidates`` are held; at first, all assets are.
    """

    def __init__(self, instance: Instance, mandate: Mandate) -> None:
        self._instance, self._mandate = instance, mandate
        self.program = Formulation(instance, mandate).program
        self.candidates = np.ones(len(instance.assets), dtype=bool)
        self.min_positions = mandate.min_positions(len(instance.assets))
        self._trials: Trials | None = None

    def weights_within(self, bounds: Bounds, stocks: np.ndarray | None = None) -> np.ndarray | None:
        """The best weights of just ``stocks``; by default of any, however many or small."""
        trial = self._best(bounds, stocks)
        return np.where(trial.held, trial.weights, 0.0) if trial and trial.feasible else None

    def descended(self, bounds: Bounds) -> Trial | None:
        """A first portfolio within the limits on holdings."""
        unlimited = self._best(bounds, None)
        return descend(self._trials, unlimited) if unlimited and self._trials else None

    def improved(
        self, bounds: Bounds, stocks: np.ndarray, accept: Callable[[Trial], bool]
    ) -> Trial | None:
        """From ``stocks``, by the exchanges that lead to portfolios that it may ``accept``."""
        rounds = _EXCHANGE_ROUNDS // (1 if self.program.is_linear else COST_OF_CONES)
        if (start := self._best(bounds, stocks)) and self._trials:
            return Exchanges(self._trials, start, rounds, accept).run()
        return None

    def holding_only(self, stocks: np.ndarray) -> Mandate:
        """The convex mandate of just ``stocks``."""
        return self._mandate.convex.within(self.min_positions * stocks, 1.0 * stocks)

    def _best(self, bounds: Bounds, stocks: np.ndarray | None) -> Trial | None:
        instance, program = self._instance, self.program
        lower, upper, columns = program.lower.copy(), program.upper.copy(), program.weights
        lower[columns] = np.maximum(lower[columns], bounds[0])
        upper[columns] = np.minimum(upper[columns], bounds[1]) * self.candidates
        try:
            rules = Rules(instance, self._mandate, replace(program, lower=lower, upper=upper))
        except InfeasibleError:
            return None
        solver = "highs" if program.is_linear else "clarabel"
        trials = self._trials = self._trials or Trials(instance, program, rules, solver)
        trials.rules = rules
        if stocks is None:
            return trials.attempt(rules.caps > 0, rules.forced)
        return None if (rules.forced & ~stocks).any() else trials.of(stocks)
