"""A good set of stocks: drop those whose loss costs least; then add, drop and exchange singly."""

from collections.abc import Callable

import numpy as np

from zipline_ssd.model.solving.trials import Trial, Trials

# The most stocks whose loss is worked out afresh before one is dropped.
_MOST_TRIED = 4
_FAR_TOO_MANY = 8

# In the master's units. Less than this may be solver noise, and could lead in a circle.
LEAST_GAIN = 2e-8
# Margins that are this near each other are level.
_LEVEL = 1e-5
# How many stocks are tried from each ranking of those that might come in: at first, and
# then in the weakest groups, which alone decide the objective.
_AT_FIRST, _AT_LAST = 2, 6
# A newcomer is rated at these multiples of the weight that it would replace.
_STAKES = np.array([0.5, 1.0, 1.6])


def descend(trials: Trials, unlimited: Trial) -> Trial | None:
    """A portfolio within the count and the minimum, or None if this way leads to none."""
    few = _few_enough(trials, unlimited)
    return _large_enough(trials, few) if few else None


def _few_enough(trials: Trials, current: Trial) -> Trial | None:
    rules = trials.rules
    losses = np.zeros(len(current.held))
    while (crowded := rules.crowded(current.held)).any():
        candidates = crowded & rules.removable(current.held)
        fewer = _without_smallest(trials, current)
        fewer = fewer or _without_cheapest(trials, current, candidates, losses)
        if fewer is None:
            return None
        current = fewer
    return current


def _without_smallest(trials: Trials, current: Trial) -> Trial | None:
    """Where there are far too many stocks, drop several of the least important at once."""
    rules, kept, sizes = trials.rules, current.held.copy(), _sizes(trials, current)

    def drop(group: int, count: int) -> None:
        for _ in range(count):
            removable = np.flatnonzero(rules.removable(kept) & rules.groups[group])
            if len(removable):
                kept[removable[sizes[removable].argmin()]] = False

    for subset in range(1, len(rules.groups)):
        drop(subset, rules.surplus(kept, subset) - 1)
    if (kept == current.held).all() and rules.surplus(kept) >= _FAR_TOO_MANY:
        drop(0, rules.surplus(kept) // 4)
    return None if (kept == current.held).all() else trials.attempt(kept, rules.forced)


def _without_cheapest(
    trials: Trials, current: Trial, candidates: np.ndarray, losses: np.ndarray
) -> Trial | None:
    """Drop one of ``candidates``. ``losses`` remembers what each cost when it was last tried.

    A loss seldom falls as other stocks go, so an old one above the best so far rules a stock out.
    """
    stocks = np.flatnonzero(candidates)
    order = np.lexsort((_sizes(trials, current)[stocks], losses[stocks]))
    best = None
    for tried, stock in enumerate(stocks[order]):
        if best and (tried >= _MOST_TRIED or losses[stock] >= current.value - best.value):
            break
        trial = trials.attempt(changed(current.held, out=stock), trials.rules.forced)
        losses[stock] = current.value - trial.value if trial else np.inf
        if trial and not (best and best.value >= trial.value):
            best = trial
    return best


def _large_enough(trials: Trials, current: Trial) -> Trial | None:
    """Drop each stock that is under its floor, or raise it to that, whichever costs less."""
    required = trials.rules.forced
    while (small := trials.too_small(current) & ~required).any():
        if raised := trials.of(current.held):
            return raised
        stock = np.flatnonzero(small)[current.weights[small].argmin()]
        dropped = trials.attempt(changed(current.held, out=stock), required)
        if dropped is None:
            required = changed(required, into=stock)
        following = dropped or trials.attempt(current.held, required)
        if following is None:
            return None
        current = following
    return trials.of(current.held)


def _sizes(trials: Trials, trial: Trial) -> np.ndarray:
    """Roughly what losing each stock costs: more if it is large, or its margin is weak."""
    sizes = np.zeros(len(trial.weights))
    for tails in trials.instance.tails:
        own = trial.weights[tails.columns]
        sizes[tails.columns] += own**2 / max(own.sum(), 1e-12)
    slack = trials.instance.weakest_margins(trial.weights)
    slack -= slack.min()
    return sizes * (1 + 1 / (1e-3 + slack / max(slack.mean(), 1e-12)))


def changed(held: np.ndarray, out: int | None = None, into: int | None = None) -> np.ndarray:
    """``held`` without the stock ``out``, and with the stock ``into``."""
    held = held.copy()
    if out is not None:
        held[out] = False
    if into is not None:
        held[into] = True
    return held


class Exchanges:
    """A local search from ``start``. It ends when no move helps, or ``rounds`` are used up.

    It works on one group of peers at a time, the weakest first, and returns to a group when its
    stocks have changed. It moves only to portfolios that it may ``accept``.
    """

    def __init__(
        self, trials: Trials, start: Trial, rounds: int, accept: Callable[[Trial], bool] = bool
    ) -> None:
        self._accept = accept
        self._trials, self._rules, self._best = trials, trials.rules, start
        self._last_round = trials.rounds + rounds
        groups = self._rules.groups
        # Each asset's peers are those of its smallest subset, or all if it is in none.
        self._group_of = np.where(groups, groups.sum(axis=1)[:, None], np.inf).argmin(axis=0)
        self._waiting = set(self._group_of.tolist())
        self._tried = {start.held.tobytes()}
        self._losses: dict[int, float] = {}
        self._breadth = _AT_FIRST

    def run(self) -> Trial:
        swept = None
        while self._waiting and not self._spent:
            weakness = self._weakness()
            group = min(self._waiting, key=lambda g: (weakness[self._group_of == g].min(), g))
            self._waiting.remove(group)
            self._improve(self._rules.groups[group])
            if not self._waiting and self._best is not swept:
                weakness, swept = self._weakness(), self._best
                self._waiting.update(self._group_of[weakness <= weakness.min() + 1e-10].tolist())
                self._losses.clear()
                self._breadth = _AT_LAST
        return self._best

    def _weakness(self) -> np.ndarray:
        """Each asset's margin. The optimum levels the weakest, so noise must not rank those."""
        margins = self._trials.instance.weakest_margins(self._best.weights)
        return margins.clip(min=margins.min() + _LEVEL / self._trials.instance.scale)

    @property
    def _spent(self) -> bool:
        return self._trials.rounds >= self._last_round

    def _improve(self, peers: np.ndarray) -> None:
        self._add_one_of(peers)
        for stock in np.argsort(self._best.weights.round(7), kind="stable"):
            if (peers & self._best.held & ~self._rules.forced)[stock] and not self._spent:
                self._drop_or_replace(stock, peers)

    def _try(self, chosen: np.ndarray) -> bool:
        """Move to ``chosen`` if that is better."""
        if self._spent or chosen.tobytes() in self._tried or self._rules.crowded(chosen).any():
            return False
        self._tried.add(chosen.tobytes())
        trial = self._trials.of(chosen, self._best.value + LEAST_GAIN)
        if trial is None or not self._accept(trial):
            return False
        touched = set(self._group_of[trial.held != self._best.held].tolist())
        self._waiting |= touched
        self._losses = {s: x for s, x in self._losses.items() if self._group_of[s] not in touched}
        self._best = trial
        return True

    def _drop_or_replace(self, stock: int, peers: np.ndarray) -> None:
        best, rules = self._best, self._rules
        rest = changed(best.held, out=stock)
        # Only a stock that its floor holds up can be worth dropping.
        held_up = best.weights[stock] < rules.floors[stock] + 1e-7
        if held_up and rules.removable(best.held)[stock] and self._try(rest):
            return
        outsiders = rules.addable(rest) & peers & ~best.held
        if not outsiders.any():
            return
        # With all the outsiders at once in its place, the model bounds what any one can do.
        freed = self._trials.attempt(rest | outsiders, rest, best.value + LEAST_GAIN)
        if freed is None:
            return
        rated = self._best_in_place_of(stock, outsiders)
        for newcomer in dict.fromkeys([*rated, *self._largest(freed, outsiders)]):
            self._try(changed(rest, into=newcomer))

    def _add_one_of(self, peers: np.ndarray) -> None:
        """Add a stock; where there is no room, in place of one that is missed less."""
        start, rules, trials = self._best, self._rules, self._trials
        outsiders = peers & ~start.held & (rules.caps > 0)
        if not outsiders.any() or rules.is_full(start.held, peers):
            return
        freed = trials.attempt(start.held | outsiders, start.held, start.value + LEAST_GAIN)
        gains = {}
        for stock in self._largest(freed, outsiders) if freed else []:
            if added := trials.of(changed(start.held, into=stock), start.value + LEAST_GAIN):
                gains[stock] = added.value - start.value
        for stock in sorted(gains, key=gains.__getitem__, reverse=True):
            more = changed(start.held, into=stock)
            if self._try(more):
                return
            if any(self._try(changed(more, out=out)) for out in self._cheaper_than(gains[stock])):
                return

    def _cheaper_than(self, gain: float) -> list[int]:
        """The stocks that cost least to drop, of those that cost less than ``gain``."""
        best, losses = self._best, self._losses
        stocks = np.flatnonzero(self._rules.removable(best.held)).tolist()
        for stock in stocks:
            if stock not in losses and not self._spent:
                trial = self._trials.of(changed(best.held, out=stock))
                losses[stock] = best.value - trial.value if trial else np.inf
        cheap = [stock for stock in stocks if losses.get(stock, np.inf) < gain]
        return sorted(cheap, key=losses.__getitem__)[: self._breadth]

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
        return candidates[np.argsort(-ratings, kind="stable")[: self._breadth]].tolist()

    def _largest(self, trial: Trial, among: np.ndarray) -> list[int]:
        stocks = np.flatnonzero(among & trial.held)
        order = np.argsort(-trial.weights[stocks].round(7), kind="stable")
        return stocks[order[: self._breadth]].tolist()
