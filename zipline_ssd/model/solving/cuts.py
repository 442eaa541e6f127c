"""Finding violated cuts, and deciding how long each stays in the master problem."""

import numpy as np

from zipline_ssd.model.solving.masters.master import Master
from zipline_ssd.model.tails import Margins

# A cut is dropped after so many rounds in a row with this much slack.
_PATIENCE = 2
_MOST_PATIENCE = _PATIENCE * 4**10
_SLACK = 1e-5
_MOST_PER_CURVE = 6


class CutPool:
    """The cuts of all margins in one master problem, in units of ``scale``."""

    def __init__(self, master: Master, margins: Margins, scale: float) -> None:
        self._master, self._tails = master, margins.tails
        self._benchmark_sums, self._factors = margins.benchmark_sums, scale / margins.divisors
        # A set of scenarios is known by the sum of its members' random tags.
        self._tags = np.random.default_rng(0).integers(2**63, size=self._benchmark_sums.shape)
        self._keys: list[int] = []
        self._patience_on_return: dict[int, int] = {}
        self._groups = self._rounds_left = self._patience = np.empty(0, dtype=int)

    def add_below(self, outcomes: np.ndarray, curves: np.ndarray, levels: np.ndarray) -> int:
        """Add the cuts at the deepest local minima under ``levels``; return how many were new.

        Cuts at neighbouring tail sizes differ by one scenario, so the others would add little.
        """
        short = np.flatnonzero(levels > -np.inf)
        curves = curves[short]
        wanted = curves < levels[short, None, None]
        wanted[..., 1:] &= curves[..., 1:] < curves[..., :-1]
        wanted[..., :-1] &= curves[..., :-1] <= curves[..., 1:]
        if curves.shape[2] > _MOST_PER_CURVE:
            depths = np.where(wanted, curves, np.inf)
            wanted &= (
                depths <= np.partition(depths, _MOST_PER_CURVE - 1)[..., _MOST_PER_CURVE - 1, None]
            )
        places, points, lasts = wanted.nonzero()
        groups, orders = short[places], outcomes[short, :, :-1].argsort()
        keys = self._tags[short[:, None, None], orders].cumsum(axis=2)[wanted].tolist()
        new = dict(zip(keys, range(len(keys)), strict=True))
        for present in new.keys() & self._keys:
            del new[present]
        if not new:
            return 0
        picked = np.fromiter(new.values(), dtype=int)
        groups, lasts, orders = (
            groups[picked],
            lasts[picked],
            orders[places[picked], points[picked]],
        )
        chosen = np.empty(orders.shape)
        chosen[np.arange(len(lasts))[:, None], orders] = (
            np.arange(orders.shape[1]) <= lasts[:, None]
        )
        index_sums = self._benchmark_sums[groups, lasts, None]
        rows = np.zeros((len(groups), self._master.blocks.shape[1]))
        # The cuts are in the order of their margins.
        ends = groups.searchsorted(np.arange(len(self._tails) + 1)).tolist()
        for tails, first, end in zip(self._tails, ends, ends[1:], strict=False):
            if first < end:
                sums = chosen[first:end] @ tails.returns
                rows[first:end, : len(tails.columns)] = sums - index_sums[first:end]
        self._master.add_cuts(groups, rows * self._factors[lasts, None])
        patience = np.array([self._patience_on_return.get(key, _PATIENCE) for key in new])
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
        # A cut that comes back stays longer each time, so the rounds cannot go in a circle.
        longer = np.minimum(4 * self._patience[~kept], _MOST_PATIENCE)
        self._patience_on_return.update(zip(keys[~kept].tolist(), longer.tolist(), strict=True))
        self._keys, self._groups = keys[kept].tolist(), self._groups[kept]
        self._patience, self._rounds_left = self._patience[kept], self._rounds_left[kept]
        self._master.keep_cuts(kept)
