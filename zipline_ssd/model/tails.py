"""Tail differences between a group of assets and its index, and the cuts that bound them."""

import numpy as np


class Tails:
    """One margin of a model, as a function of its assets' weights.

    The margin is the least, over s, of ``[Tail_s(R @ w) - sum(w) * Tail_s(b)] / beta_s``. It is
    concave and piecewise linear: each set of s scenarios gives one linear piece, a cut.

    Parameters
    ----------
    columns
        The group's positions among all assets, shape (n,).
    returns
        Their returns, shape (S, n).
    benchmark
        The index's returns, shape (S,).
    scaled
        Whether ``beta_s`` is s/S or 1.
    """

    def __init__(
        self, columns: np.ndarray, returns: np.ndarray, benchmark: np.ndarray, scaled: bool
    ) -> None:
        count = len(benchmark)
        self.columns = columns
        self.returns = np.ascontiguousarray(returns)
        self.largest_move = float(np.abs(benchmark).max())
        self.benchmark_sums = np.sort(benchmark).cumsum()
        self.divisors = np.arange(1.0, count + 1) if scaled else np.full(count, float(count))

    def margin(self, weights: np.ndarray) -> float:
        """The margin of ``weights``, shape (n,)."""
        sums = np.sort(self.returns @ weights).cumsum()
        return float(((sums - weights.sum() * self.benchmark_sums) / self.divisors).min())

    def cuts(self, chosen: np.ndarray, lasts: np.ndarray) -> np.ndarray:
        """Rows ``a`` with ``margin(w) <= a @ w``, one for each set of scenarios.

        Row i of ``chosen``, shape (C, S), marks a set of ``lasts[i] + 1`` scenarios with ones.
        """
        sums = chosen @ self.returns - self.benchmark_sums[lasts, None]
        return sums / self.divisors[lasts, None]
