"""The joint model's second stage: keep the worst margin, and raise the sum of the margins."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from zipline_ssd.errors import SolverError
from zipline_ssd.model.instance import Instance
from zipline_ssd.model.solving.cutting_plane import TOLERANCE, CuttingPlane, Goal
from zipline_ssd.model.solving.formulation import Program
from zipline_ssd.model.solving.masters.master import MasterInfeasibleError

# The most of stage 1's optimum that stage 2 may give up: a tenth of the promised gap.
_MOST_CONCEDED = 1e-9


def second_stage(
    plane: CuttingPlane, instance: Instance, worst: float, within: Goal | None = None
) -> np.ndarray:
    """Clean weights with the largest sum of margins, none of them below ``worst``.

    ``within`` is the first stage's goal, if its bounds are not the program's own.
    """
    program, scale = plane.program, instance.scale
    reason = "It found no portfolio as good as the first stage's."
    least = worst * scale - _MOST_CONCEDED * min(scale, 1e3)
    total = Goal.total_margin(program)
    if within is not None:
        total = replace(total, lower=within.lower, upper=within.upper)
    for goal in _goals(program, total, worst * scale):
        try:
            weights = plane.clean_weights(goal, plane.maximise(goal))
        except (MasterInfeasibleError, SolverError) as error:
            reason = str(error) or reason
            continue
        if instance.margins(weights).min() * scale >= least:
            return weights
    raise SolverError(f"The solver failed in the second stage. {reason}")


def _goals(program: Program, total: Goal, worst: float) -> Iterator[Goal]:
    """Ways to put stage 2, best first."""
    if program.is_linear:
        # A floor at exactly the optimum would leave an interior-point solver no interior.
        yield total.with_floor(program.worst, worst - TOLERANCE)
    # A floor that touches a curved limit leaves a sliver on which solvers fail. A rising price on
    # the worst margin leads to the same portfolio through problems that have room.
    for price in 10.0 ** np.arange(3, 9):
        gain = total.gain / price
        gain[program.worst] = 1.0
        yield replace(total, gain=gain)
