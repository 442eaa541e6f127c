"""Improving a set of stocks by adding, dropping and exchanging one at a time."""

import numpy as np

from zipline_ssd.model.solving.selection.descent import changed
from zipline_ssd.model.solving.selection.trials import Trial, Trials

# In the master's units. Less than this may be solver noise, and could lead in a circle.
_LEAST_GAIN = 2e-8
# How many stocks are tried from each ranking of those that might come in.
_TRIED = 3
# A newcomer is rated at these multiples of the weight that it would replace.
_STAKES = np.array([0.5, 1.0, 1.6])


class Exchanges:
    """A local search from ``start``. It ends when no move helps, or ``rounds`` are used up."""

    def __init__(self, trials: Trials, start: Trial, rounds: int) -> None:
        self._trials, self._rules, self._best = trials, trials.rules, start
        self._last_round = trials.rounds + rounds
        self._tried: set[bytes] = {start.held.tobytes()}
        self._settled = np.zeros_like(start.held)

    def run(self) -> Trial:
        while not self._spent:
            before = self._best
            self._drop_unwanted()
            for stock in np.argsort(self._best.weights, kind="stable"):
                open_to_change = self._best.held & ~self._rules.forced & ~self._settled
                if open_to_change[stock] and not self._spent:
                    self._settled[stock] = True
                    self._replace(stock)
            self._add_or_move()
            if self._best is before:
                break
        return self._best

    @property
    def _spent(self) -> bool:
        return self._trials.rounds >= self._last_round

    def _try(self, chosen: np.ndarray) -> bool:
        """Move to ``chosen`` if that is better."""
        if self._spent or chosen.tobytes() in self._tried or self._rules.crowded(chosen).any():
            return False
        self._tried.add(chosen.tobytes())
        trial = self._trials.of(chosen, self._best.value + _LEAST_GAIN)
        if trial is None:
            return False
        for stock in np.flatnonzero(trial.held != self._best.held):
            self._settled &= ~self._peers(stock)
        self._best = trial
        return True

    def _drop_unwanted(self) -> None:
        """Only a stock that its floor holds up can be worth dropping."""
        best, floors = self._best, self._rules.floors
        for stock in np.flatnonzero(best.held & (best.weights < floors + 1e-7)):
            if self._rules.removable(self._best.held)[stock]:
                self._try(changed(self._best.held, out=stock))

    def _replace(self, stock: int) -> None:
        best = self._best
        rest = changed(best.held, out=stock)
        outsiders = self._rules.addable(rest) & self._peers(stock) & ~best.held
        if not outsiders.any():
            return
        # With all the outsiders at once in its place, the model bounds what any one can do.
        freed = self._trials.attempt(rest | outsiders, rest, best.value + _LEAST_GAIN)
        if freed is None:
            return
        rated = self._best_in_place_of(stock, outsiders)
        for newcomer in dict.fromkeys([*rated, *_largest(freed, outsiders)]):
            self._try(changed(rest, into=newcomer))

    def _add_or_move(self) -> None:
        """Add a stock; where there is no room, in place of the one that is missed least."""
        start, rules, trials = self._best, self._rules, self._trials
        gains = {}
        for group in rules.groups[1:] if len(rules.groups) > 1 else rules.groups:
            outsiders = group & ~start.held & (rules.caps > 0)
            if self._spent or not outsiders.any():
                continue
            freed = trials.attempt(start.held | outsiders, start.held, start.value + _LEAST_GAIN)
            for stock in _largest(freed, outsiders) if freed else []:
                if added := trials.of(changed(start.held, into=stock), start.value + _LEAST_GAIN):
                    gains[stock] = added.value - start.value
        wanted = sorted(gains, key=lambda stock: -gains[stock])
        waiting = [stock for stock in wanted if not self._try(changed(self._best.held, into=stock))]
        if not waiting or not (self._best is start or rules.surplus(self._best.held) == 0):
            return
        losses = self._losses(gains[waiting[0]])
        for stock in waiting:
            cheaper = [out for out in losses if losses[out] < gains[stock] and self._best.held[out]]
            for out in sorted(cheaper, key=losses.__getitem__)[:_TRIED]:
                if self._try(changed(self._best.held, out=out, into=stock)):
                    break

    def _losses(self, most: float) -> dict[int, float]:
        """What dropping each stock would cost, for those that cost less than ``most``."""
        best, losses = self._best, {}
        for stock in np.flatnonzero(self._rules.removable(best.held)):
            if self._spent:
                break
            if trial := self._trials.of(changed(best.held, out=stock), best.value - most):
                losses[stock] = best.value - trial.value
        return losses

    def _peers(self, stock: int) -> np.ndarray:
        """The assets in the smallest subset that has ``stock``, or all if none has."""
        groups = self._rules.groups[self._rules.groups[:, stock]]
        return groups[groups.sum(axis=1).argmin()]

    def _best_in_place_of(self, stock: int, outsiders: np.ndarray) -> list[int]:
        """The outsiders that give the best margin when the other holdings keep their mix.

        The model's own favourites are good among many; these are good on their own.
        """
        instance, weights = self._trials.instance, self._best.weights
        own = [tails for tails in instance.tails if stock in tails.columns]
        tails = min(own, key=lambda each: len(each.columns))
        candidates = tails.columns[outsiders[tails.columns]]
        others = np.where(tails.columns == stock, 0.0, weights[tails.columns])
        exposure = others.sum() + weights[stock]
        shares = np.ones(1)
        if others.sum() > 1e-7:
            shares = np.minimum(_STAKES * weights[stock] / exposure, 1.0)
            others = others / others.sum()
        shares = shares[:, None, None]
        mixes = (1 - shares) * (tails.returns @ others) + shares * instance.returns.T[candidates]
        curves = (np.sort(mixes).cumsum(axis=2) - tails.benchmark_sums) / tails.divisors
        ratings = curves.min(axis=2).max(axis=0)
        return candidates[np.argsort(-ratings, kind="stable")[:_TRIED]].tolist()


def _largest(trial: Trial, among: np.ndarray) -> list[int]:
    stocks = np.flatnonzero(among & trial.held)
    return stocks[np.argsort(-trial.weights[stocks], kind="stable")[:_TRIED]].tolist()
