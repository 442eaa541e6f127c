"""Constraints on a group of assets that has no member today.

CVXPY takes the sum or the norm of nothing to be 0, but fails on its maximum, minimum and mean.
"""

from typing import Any

import cvxpy as cp
import numpy as np

_OF_NOTHING = {cp.max: -np.inf, cp.min: np.inf}


def without_empty_groups(constraints: list[cp.Constraint]) -> list[cp.Constraint]:
    """The same constraints, in a form that CVXPY compiles whichever groups are empty."""
    return [_filled(each) for each in constraints if each.size and not _averages_nothing(each)]


def _filled(node: Any) -> Any:
    if type(node) in _OF_NOTHING and not node.args[0].size:
        return cp.Constant(np.full(node.shape, _OF_NOTHING[type(node)]))
    arguments = [_filled(argument) for argument in node.args]
    unchanged = all(new is old for new, old in zip(arguments, node.args, strict=True))
    return node if unchanged else node.copy(arguments)


def _averages_nothing(constraint: cp.Constraint) -> bool:
    """Whether all that it limits is 0/0, as in the mean weight of no assets."""
    if not constraint.variables() or not all(side.is_constant() for side in constraint.args):
        return False
    with np.errstate(invalid="ignore"):
        values = [_filled(side).value for side in constraint.args]
    return any(value is not None and np.isnan(value).all() for value in values)
