"""One model, solved again and again within other bounds on the weights, on one pool of cuts."""

from dataclasses import replace

import numpy as np

from zipline_ssd.errors import SolverError
from zipline_ssd.model.instance import Instance
from zipline_ssd.model.mandate import Mandate
from zipline_ssd.model.solving.cutting_plane import CuttingPlane, Goal, likely_holdings
from zipline_ssd.model.solving.formulation import Formulation
from zipline_ssd.model.solving.masters.master import MasterInfeasibleError
from zipline_ssd.model.solving.second_stage import second_stage


class WarmModel:
    """Both stages of the convex model, for trying out bounds. Its answers are not proved."""

    def __init__(self, instance: Instance, mandate: Mandate, start: np.ndarray) -> None:
        self._instance, program = instance, Formulation(instance, mandate).program
        solver = "highs" if program.is_linear else "clarabel"
        self._plane = CuttingPlane(program, instance, solver, start, likely_holdings(instance))

    def weights_within(self, least: np.ndarray, most: np.ndarray) -> np.ndarray | None:
        """The optimal weights from ``least`` to ``most``; None if the solver finds none."""
        plane, program, instance = self._plane, self._plane.program, self._instance
        lower, upper, columns = program.lower.copy(), program.upper.copy(), program.weights
        lower[columns] = np.maximum(lower[columns], least)
        upper[columns] = np.minimum(upper[columns], most)
        goal = replace(Goal.worst_margin(program), lower=lower, upper=upper)
        if (lower > upper).any():
            return None
        try:
            weights = plane.maximise(goal).x[columns]
            if len(instance.tails) == 1:
                return weights
            return second_stage(plane, instance, instance.margins(weights).min(), goal)
        except (MasterInfeasibleError, SolverError):
            return None
