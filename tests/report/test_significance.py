import numpy as np
import pandas as pd
import pytest
from arch.bootstrap import StationaryBootstrap
from scipy import stats

from zipline_ssd import DataError
from zipline_ssd.report.significance import (
    Interval,
    Intervals,
    bootstrap_intervals,
    deflated_sharpe,
    resampled_days,
    verdict,
)
from zipline_ssd.report.statistics import paper_statistics

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

INDEX_MEAN, INDEX_DEVIATION, ACTIVE_DEVIATION = 0.0003, 0.01, 0.003


def fat_tailed(random, shape):
    return random.standard_t(5, shape) / np.sqrt(5 / 3)


def simulate(seed, edge, days=500):
    """A strategy that beats its index by ``edge`` a year, and the index."""
    random = np.random.default_rng(seed)
    index = INDEX_MEAN + INDEX_DEVIATION * fat_tailed(random, days)
    active = edge / 252 + ACTIVE_DEVIATION * fat_tailed(random, days)
    return pd.Series(index + active), pd.Series(index)


@pytest.mark.parametrize(("edge", "least", "most"), [(0.0, 0.0, 0.07), (0.12, 0.85, 1.0)])
def test_intervals_cover_the_truth_and_find_only_real_skill(edge, least, most):
    ours = (INDEX_MEAN + edge / 252) / np.hypot(INDEX_DEVIATION, ACTIVE_DEVIATION)
    sharpe_lead = np.sqrt(252) * (ours - INDEX_MEAN / INDEX_DEVIATION)
    found = [bootstrap_intervals(*simulate(seed, edge), resamples=200) for seed in range(150)]
    for name, truth in (("active_return", edge), ("sharpe_difference", sharpe_lead)):
        _, low, high = np.array([getattr(each, name) for each in found]).T
        assert 0.89 <= np.mean((low <= truth) & (truth <= high)) <= 0.99
        assert least <= np.mean(low > 0) <= most


def test_blocks_widen_the_interval_when_active_returns_persist():
    returns, index = simulate(0, 0.0, 1000)
    persistent = (returns - index).ewm(alpha=0.4).mean()
    shuffled = persistent.sample(frac=1, random_state=0, ignore_index=True)
    wide, narrow = (
        bootstrap_intervals(index + active, index).active_return
        for active in (persistent, shuffled)
    )
    assert wide.high - wide.low > 1.5 * (narrow.high - narrow.low)


def test_estimates_are_the_reported_statistics_and_the_seed_fixes_the_ends():
    returns, index = simulate(1, 0.02)
    rates = pd.Series(0.04, returns.index)
    found = bootstrap_intervals(returns, index, rates)
    lead = paper_statistics(returns, rates)["sharpe"] - paper_statistics(index, rates)["sharpe"]
    assert found.sharpe_difference.estimate == pytest.approx(lead)
    assert found.active_return.estimate == pytest.approx(252 * (returns - index).mean())
    assert found == bootstrap_intervals(returns, index, rates)
    assert found != bootstrap_intervals(returns, index, rates, seed=1)


def test_a_short_run_gets_no_interval():
    assert bootstrap_intervals(*simulate(0, 0.0, 59)) is None
    assert "too short" in verdict(None)


def test_a_run_almost_all_in_cash_has_no_sharpe_interval():
    _, index = simulate(0, 0.0, 100)
    found = bootstrap_intervals(pd.Series([0.0] * 99 + [0.01]), index)
    assert np.isnan(found.sharpe_difference.low)
    assert found.active_return.low < found.active_return.high


ABOVE, AROUND, BELOW = Interval(2, 1, 3), Interval(1, -1, 3), Interval(-2, -3, -1)


@pytest.mark.parametrize(
    ("active", "sharpe", "words"),
    [
        (AROUND, AROUND, "does not show skill"),
        (ABOVE, ABOVE, "Sharpe ratio are above .* not the best of several"),
        (BELOW, BELOW, "Sharpe ratio are below .* explain.$"),
        (AROUND, ABOVE, "return is within luck .* Sharpe ratio is above"),
    ],
)
def test_the_verdict_follows_the_intervals(active, sharpe, words):
    assert pd.Series(verdict(Intervals(active, sharpe, 5, 100))).str.contains(words).all()


def trials(seed, count=20, days=750):
    return pd.DataFrame(0.01 * fat_tailed(np.random.default_rng(seed), (days, count)))


def test_the_best_of_unskilled_trials_is_not_taken_for_skill():
    frames = [trials(seed) for seed in range(100)]
    found = [deflated_sharpe(frame) for frame in frames]
    alone = [deflated_sharpe(frame[[each.best]]) for frame, each in zip(frames, found, strict=True)]
    assert np.mean([each.probability > 0.95 for each in found]) <= 0.05
    assert np.mean([each.probability > 0.95 for each in alone]) > 0.5
    luck = np.mean([each.expected_by_luck for each in found])
    assert luck == pytest.approx(np.mean([each.sharpe for each in found]), rel=0.08)


def test_a_skilled_trial_among_unskilled_ones_is_found():
    edge = np.eye(20)[7] * 0.01 * 3.5 / np.sqrt(252)
    found = [deflated_sharpe(trials(seed) + edge) for seed in range(40)]
    assert {each.best for each in found} == {7}
    assert np.mean([each.probability > 0.95 for each in found]) >= 0.8


def test_the_deflated_ratio_follows_its_formula():
    frame = trials(3, count=5)
    ratios = frame.mean() / frame.std()
    best, ratio = frame[ratios.idxmax()], ratios.max()
    gamma, quantile = 0.5772156649, stats.norm.ppf
    luck = ratios.std() * ((1 - gamma) * quantile(0.8) + gamma * quantile(1 - 0.2 / np.e))
    scores = (best - best.mean()) / best.std(ddof=0)
    spread = 1 - (scores**3).mean() * ratio + ((scores**4).mean() - 1) / 4 * ratio**2
    found = deflated_sharpe(frame)
    assert found.probability == pytest.approx(
        stats.norm.cdf((ratio - luck) * (749 / spread) ** 0.5)
    )
    assert (found.sharpe, found.expected_by_luck) == pytest.approx(
        np.array([ratio, luck]) * 252**0.5
    )


def test_identical_trials_are_deflated_no_more_than_one():
    one = trials(0, count=1)
    alone, repeated = deflated_sharpe(one), deflated_sharpe(one[[0, 0, 0]])
    assert (alone.expected_by_luck, alone.trials, repeated.trials) == (0, 1, 3)
    assert repeated.probability == pytest.approx(alone.probability)


def test_constant_trials_count_but_cannot_win():
    frame = pd.DataFrame({"cash": 0.0, "coupon": 0.001, "risky": trials(0)[0], "empty": np.nan})
    found = deflated_sharpe(frame)
    assert (found.best, found.trials) == ("risky", 4)
    nothing = deflated_sharpe(frame.drop(columns="risky"))
    assert nothing.best is None and np.isnan(nothing.probability)
    with pytest.raises(DataError, match="needs a trial"):
        deflated_sharpe(frame[[]])


def test_days_outside_a_trial_are_not_counted():
    frame = trials(0, count=1)
    assert deflated_sharpe(frame.reindex(range(-50, 750))) == deflated_sharpe(frame)


def test_intervals_and_the_deflated_ratio_follow_the_length_of_the_year():
    rng = np.random.default_rng(3)
    both = pd.DataFrame(rng.normal(0.001, 0.01, (200, 2)), pd.date_range("2021-01-01", periods=200))
    usual, long = (bootstrap_intervals(both[0], both[1], year=year) for year in (252, 365))
    longer = 365 / 252
    np.testing.assert_allclose(long.active_return, np.multiply(usual.active_return, longer))
    np.testing.assert_allclose(
        long.sharpe_difference, np.multiply(usual.sharpe_difference, np.sqrt(longer))
    )
    usual, long = deflated_sharpe(both), deflated_sharpe(both, 365)
    assert long.sharpe == pytest.approx(usual.sharpe * np.sqrt(longer))
    assert long.probability == usual.probability


@pytest.mark.parametrize(("days", "block"), [(60, 4), (1258, 11), (5, 50)])
def test_the_resamples_are_those_of_arch(days, block):
    theirs = StationaryBootstrap(block, np.arange(days), seed=7)
    ours = resampled_days(days, block, 50, np.random.default_rng(7))
    np.testing.assert_array_equal(ours.T, [theirs.update_indices() for _ in range(50)])
