"""The least value of a convex function under conic constraints in any unit."""

import cvxpy as cp
import numpy as np

from zipline_ssd.model.solving.cutting_plane import Goal
from zipline_ssd.model.solving.formulation import negation_program
from zipline_ssd.model.solving.masters.clarabel_master import ClarabelMaster
from zipline_ssd.model.solving.masters.master import MasterInfeasibleError


def conic_minimum(
    objective: cp.Expression, constraints: list[cp.Constraint], weights: cp.Variable
) -> float | None:
    """None if the constraints cannot be met; raises SolverError if that cannot be told."""
    program = negation_program(objective, constraints, weights)
    master, goal = ClarabelMaster(program, program.weights[np.newaxis]), Goal.worst_margin(program)
    master.aim(goal.objective, goal.lower, goal.upper, goal.conic)
    try:
        point = master.solve(exact=True)
        while not point.final:
            point = master.solve(exact=True)
    except MasterInfeasibleError:
        return None
    return -point.bound
