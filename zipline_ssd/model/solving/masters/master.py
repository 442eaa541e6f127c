"""What the cutting plane asks of a solver."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from zipline_ssd.model.solving.formulation import Program


class MasterInfeasibleError(Exception):
    """The master problem has no feasible point."""


@dataclass(frozen=True)
class MasterPoint:
    """An optimum of the master problem, and a bound on its value that holds over all columns."""

    x: np.ndarray
    bound: float
    cut_slacks: np.ndarray
    # False if it was solved roughly, or columns that were left out could improve it.
    final: bool = True


class Master(ABC):
    """A compiled program and the cuts appended to it so far.

    ``blocks[k]`` holds the columns of x on which margin k depends, padded with -1.
    """

    def __init__(self, program: Program, blocks: np.ndarray) -> None:
        self.program = program
        self.blocks = blocks

    def suggest(self, columns: np.ndarray) -> None:  # noqa: B027
        """Hint that these weights are the ones likely to be held."""

    @abstractmethod
    def add_cuts(self, groups: np.ndarray, rows: np.ndarray) -> None:
        """Append ``margin[k] <= row @ x[blocks[k]]`` for each k of ``groups`` and its row."""

    @abstractmethod
    def keep_cuts(self, kept: np.ndarray) -> None:
        """Drop the cuts that the mask ``kept`` leaves out."""

    @abstractmethod
    def aim(self, objective: np.ndarray, lower: np.ndarray, upper: np.ndarray, conic: bool) -> None:
        """From now on maximise ``objective @ x`` with ``lower <= x <= upper``.

        Without ``conic``, only the program's linear rows count.
        """

    @abstractmethod
    def solve(self, exact: bool) -> MasterPoint:
        """The optimum; a rough one will do unless ``exact``.

        Raises MasterInfeasibleError or SolverError if there is none to return.
        """
