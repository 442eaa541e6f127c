"""No trade without a reason: what a decision does from its own answer, and from near it."""

import numpy as np
import pandas as pd
import pytest

from tests.markets import small_market
from zipline_ssd import Settings, read_market
from zipline_ssd.strategy.decision import decide
from zipline_ssd.strategy.window import Window

CASH = pd.Series(dtype=float)
SEARCHES = {
    "budget": {"tracking_budget": 0.02},
    "holdings": {"max_holdings": 12, "min_position": 0.03},
    "both": {"tracking_budget": 0.05, "max_holdings": 20},
    "out of reach": {"tracking_budget": 0.005, "max_holdings": 12},
    "one stage": {"refine": False},
}


def window_of(seed, session=300):
    market = small_market(stocks=110, sectors=5, sessions=330, seed=seed)
    return Window(market, market.sessions[session], 40)


def apart(one, other):
    return one.sub(other, fill_value=0).abs().sum() / 2


def nudged(weights, by, seed):
    """As whole shares leave them: about ``by`` away, with a little cash."""
    errors = np.random.default_rng(seed).uniform(-1, 1, len(weights))
    moved = (weights + 2 * by * errors / np.abs(errors).sum()).clip(lower=0)
    return 0.999 * moved / moved.sum()


@pytest.mark.parametrize(("model", "solver"), [("subset", "clarabel"), ("standard", "highs")])
@pytest.mark.parametrize(("seed", "search"), list(enumerate(SEARCHES)))
def test_asking_again_gives_the_same_answer(seed, search, model, solver):
    window = window_of(seed)
    settings = Settings(max_turnover=0.05, model=model, solver=solver, **SEARCHES[search])
    first = decide(window, settings, CASH)
    again = decide(window, settings, nudged(first.weights, 0.02, seed))
    assert first.weights.sum() == pytest.approx(1)
    assert apart(first.weights, again.weights) < 1e-9
    assert not (first.held_back or again.held_back)


@pytest.mark.parametrize("limit", [0.1, 0.9])
@pytest.mark.parametrize("search", [{}, SEARCHES["budget"], SEARCHES["both"]], ids=str)
def test_a_decision_is_held_back_unless_it_is_the_answer_from_cash(search, limit):
    settings = Settings(max_turnover=limit, solver="highs", **search)
    held = decide(window_of(7, session=260), settings, CASH).weights
    made, free = (decide(window_of(7), settings, each) for each in (held, CASH))
    assert made.turnover <= limit + 1e-8
    assert made.held_back == (apart(made.weights, free.weights) > 1e-5) == (limit == 0.1)


@pytest.mark.parametrize("seed", range(4))
def test_the_search_for_a_cap_does_not_part_holdings_that_are_near(seed):
    settings = Settings(tracking_budget=0.015, max_turnover=0.05, solver="highs")
    held = decide(window_of(seed, session=279), settings, CASH).weights
    window = window_of(seed)
    # Along a line of holdings, a jump between two caps or two methods would show as one long step.
    line = [held + share * (nudged(held, 0.01, seed) - held) for share in np.linspace(0, 1, 9)]
    made = [decide(window, settings, each).weights for each in line]
    assert max(map(apart, made, made[1:])) < 2 * apart(*line[:2])


@pytest.mark.filterwarnings("ignore::zipline_ssd.SsdWarning")
def test_on_real_funds_asking_again_trades_nothing(shared_data):
    window = Window(read_market(shared_data / "funds"), pd.Timestamp("2022-06-30"), 84)
    settings = Settings(tracking_budget=0.03, max_turnover=0.1, solver="highs")
    assert decide(window, settings, decide(window, settings, CASH).weights).turnover < 1e-9
