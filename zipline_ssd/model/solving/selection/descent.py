"""A first set of stocks: from the unlimited optimum, drop those whose loss costs least."""

import numpy as np

from zipline_ssd.model.solving.selection.trials import Trial, Trials

# The most stocks whose loss is worked out afresh before one is dropped.
_MOST_TRIED = 4
_FAR_TOO_MANY = 8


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
