"""Tail differences between groups of assets and their indices."""

import numpy as np


class Tails:
    """The data of one margin.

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
        # The row of ones makes one product give the exposure too.
        self.returns_and_ones = np.ones((count + 1, len(columns)))
        self.returns = self.returns_and_ones[:-1]
        self.returns[:] = returns
        self.largest_move = float(np.abs(benchmark).max())
        self.benchmark_sums = np.sort(benchmark).cumsum()
        self.divisors = np.arange(1.0, count + 1) if scaled else np.full(count, float(count))


class Margins:
    """All the margins of a model, evaluated together."""

    def __init__(self, tails: list[Tails]) -> None:
        self.tails = tails
        self.benchmark_sums = np.array([each.benchmark_sums for each in tails])
        self.divisors = tails[0].divisors

    def outcomes(self, weights: np.ndarray) -> np.ndarray:
        """All that the margins need of ``weights``: a row a margin, S returns then the exposure."""
        outcomes = np.empty((len(self.tails), len(self.divisors) + 1))
        for row, tails in zip(outcomes, self.tails, strict=True):
            np.dot(tails.returns_and_ones, weights[tails.columns], out=row)
        return outcomes

    def curves(self, outcomes: np.ndarray) -> np.ndarray:
        """The tail differences of P portfolios a margin: (margins, P, S + 1) to (margins, P, S)."""
        returns, exposures = outcomes[..., :-1], outcomes[..., -1:]
        differences = np.sort(returns).cumsum(axis=2) - exposures * self.benchmark_sums[:, None]
        return differences / self.divisors

    def __call__(self, weights: np.ndarray) -> np.ndarray:
        return self.curves(self.outcomes(weights)[:, None]).min(axis=(1, 2))
