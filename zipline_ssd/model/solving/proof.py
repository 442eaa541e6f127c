"""The last checks of an answer, from its own weights. Comparisons are written so that NaN fails."""

import numpy as np

from zipline_ssd.errors import SolverError
from zipline_ssd.model.instance import Answer, Instance
from zipline_ssd.model.limits import Mandate
from zipline_ssd.model.solution import LARGEST_GAP
from zipline_ssd.model.solving.formulation import FEASIBILITY


def check_optimal(instance: Instance, mandate: Mandate, answer: Answer) -> None:
    """Raise unless the weights are a portfolio within the exposure bounds, and reach the bound."""
    weights = answer.weights
    if not abs(weights.sum() - 1) <= FEASIBILITY:
        raise SolverError(f"The weights sum to {weights.sum():.10g}.")
    if not weights.min() >= 0:
        raise SolverError(f"The weights include {weights.min():.1e}, which is negative.")
    exposures = instance.exposures(weights)
    miss = np.maximum(mandate.lower - exposures, exposures - mandate.upper).max(initial=0.0)
    if not miss <= FEASIBILITY:
        raise SolverError(f"The weights miss their bounds by {miss:.1e}.")
    gap = answer.bound - instance.margins(weights).min()
    if not abs(gap) <= LARGEST_GAP:
        raise SolverError(f"The weights are {gap:.1e} from the bound.")


def check_choice(instance: Instance, mandate: Mandate, answer: Answer) -> None:
    """Raise unless the limits on holdings are met, and the search's bound is not exceeded."""
    if broken := broken_holding_limit(mandate, answer.weights):
        raise SolverError(broken)
    gap = answer.bound - instance.margins(answer.weights).min()
    if not gap >= -LARGEST_GAP:
        raise SolverError(f"The weights are {-gap:.1e} above the bound that the search gave.")


def broken_holding_limit(mandate: Mandate, weights: np.ndarray) -> str | None:
    held = weights[weights > 0]
    if len(held) > mandate.max_holdings:
        return f"The weights hold {len(held)} stocks, more than the limit."
    # A cap that equals the minimum on paper may miss it by rounding.
    if len(small := held[held < mandate.min_positions(len(weights))[weights > 0] - 1e-10]):
        return f"The weights include {small.min():.10g}, less than the minimum position."
    return None
