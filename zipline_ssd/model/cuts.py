"""Finding violated cuts, and deciding how long each stays in the master problem."""

import numpy as np

from zipline_ssd.model.master import Master
from zipline_ssd.model.tails import Tails

# A cut is dropped after so many rounds in a row with this much slack.
_PATIENCE = 2
_SLACK = 1e-5
_MOST_PER_CURVE = 6


class CutPool:
    """The cuts of all margins in one master problem, in units of ``scale``."""

    def __init__(self, master: Master, tails: list[Tails], scale: float) -> None:
        self._master, self._tails, self._scale = master, tails, scale
        self._benchmark_sums = np.array([each.benchmark_sums for each in tails])
        self._factors = scale / tails[0].divisors
        # A set of scenarios is known by the sum of its members' random tags.
        self._tags = np.random.default_rng(0).integers(2**63, size=self._benchmark_sums.shape)
        self._keys: list[int] = []
        self._times_dropped: dict[int, int] = {}
        self._groups = self._rounds_left = self._patience = np.empty(0, dtype=int)

    def outcomes(self, weights: np.ndarray) -> np.ndarray:
        """All that the margins need of ``weights``: a row a margin, S returns then the exposure."""
        outcomes = np.empty((len(self._tails), len(self._factors) + 1))
        for row, tails in zip(outcomes, self._tails, strict=True):
            own = weights[tails.columns]
            row[:-1], row[-1] = tails.returns @ own, own.sum()
        return outcomes

    def curves(self, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The tail differences of P portfolios a margin, and their scenarios from worst to best.

        ``outcomes`` has shape (margins, P, S + 1), and both results (margins, P, S).
        """
        returns, exposures = outcomes[..., :-1], outcomes[..., -1:]
        differences = np.sort(returns).cumsum(axis=2) - exposures * self._benchmark_sums[:, None]
        return differences * self._factors, returns.argsort()

    def add_below(self, curves: np.ndarray, orders: np.ndarray, levels: np.ndarray) -> int:
        """Add the cuts at the deepest local minima under ``levels``; return how many were new.

        Cuts at neighbouring tail sizes differ by one scenario, so the others would add little.
        """
        wanted = curves < levels
        wanted[..., 1:] &= curves[..., 1:] < curves[..., :-1]
        wanted[..., :-1] &= curves[..., :-1] <= curves[..., 1:]
        if curves.shape[2] > _MOST_PER_CURVE:
            depths = np.where(wanted, curves, np.inf)
            wanted &= (
                depths <= np.partition(depths, _MOST_PER_CURVE - 1)[..., _MOST_PER_CURVE - 1, None]
            )
        groups, points, lasts = wanted.nonzero()
        chosen = orders.argsort(axis=2)[groups, points] <= lasts[:, None]
        keys = (chosen * self._tags[groups]).sum(axis=1).tolist()
        present = set(self._keys)
        new = {key: position for position, key in enumerate(keys) if key not in present}
        if not new:
            return 0
        picked = np.fromiter(new.values(), dtype=int)
        groups, lasts, chosen = groups[picked], lasts[picked], chosen[picked].astype(float)
        rows = np.zeros((len(groups), self._master.blocks.shape[1]))
        for group in set(groups.tolist()):
            tails, mine = self._tails[group], groups == group
            rows[mine, : len(tails.columns)] = tails.cuts(chosen[mine], lasts[mine])
        self._master.add_cuts(groups, rows * self._scale)
        # A cut that comes back stays longer each time, so the rounds cannot go in a circle.
        patience = [_PATIENCE * 4 ** min(self._times_dropped.get(key, 0), 10) for key in new]
        self._keys += new
        self._groups = np.concatenate([self._groups, groups])
        self._patience = np.concatenate([self._patience, patience])
        self._rounds_left = np.concatenate([self._rounds_left, patience])
        return len(new)

    def drop_idle(self, slacks: np.ndarray) -> None:
        """Drop the cuts that have been slack for some rounds, given this round's slacks."""
        # Each margin keeps its tightest cut, without which it would be unbounded.
        least = np.full(len(self._tails), np.inf)
        np.minimum.at(least, self._groups, slacks)
        idle = slacks > least[self._groups] + _SLACK
        self._rounds_left = np.where(idle, self._rounds_left - 1, self._patience)
        kept = self._rounds_left > 0
        if kept.all():
            return
        keys = np.array(self._keys)
        for key in keys[~kept].tolist():
            self._times_dropped[key] = self._times_dropped.get(key, 0) + 1
        self._keys, self._groups = keys[kept].tolist(), self._groups[kept]
        self._patience, self._rounds_left = self._patience[kept], self._rounds_left[kept]
        self._master.keep_cuts(kept)
