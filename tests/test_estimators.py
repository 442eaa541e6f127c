"""The estimators give the functions' answers, by the conventions of skfolio and scikit-learn."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.io import loadmat
from skfolio import FailedPortfolio
from skfolio.model_selection import MultipleRandomizedCV, WalkForward, cross_val_predict
from skfolio.optimization import EqualWeighted
from skfolio.pre_selection import SelectKExtremes
from sklearn import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from zipline_ssd import (
    DataError,
    InfeasibleError,
    MaxHoldings,
    MaxTrackingError,
    MaxTurnover,
    MaxWeight,
    MinPosition,
    SsdWarning,
    Subset,
    read_market,
    standard_ssd,
    subset_ssd,
)
from zipline_ssd.estimators import StandardSSD, SubsetSSD

RNG = np.random.default_rng(0)
WEEKS = pd.date_range("2020-01-03", periods=70, freq="W-FRI")
X = pd.DataFrame(RNG.normal(0.002, 0.03, (70, 12)), WEEKS, list("ABCDEFGHIJKL"))
X += RNG.normal(0, 0.02, (70, 1))
INDEX = X @ RNG.dirichlet(np.ones(12))
# Not in the order of their names, which is that of an array's columns.
MEMBERS = {"Tech": list("ABCD"), "Banks": list("EFGH"), "Oil": list("IJKL")}
SECTORS = {asset: name for name, assets in MEMBERS.items() for asset in assets}
INDICES = pd.DataFrame({name: X[own] @ [0.4, 0.3, 0.2, 0.1] for name, own in MEMBERS.items()})
EQUAL = pd.DataFrame({name: X[own].mean(axis=1) for name, own in MEMBERS.items()})
ROLLING = WalkForward(train_size=30, test_size=10)


def subsets(indices):
    return [Subset(name, own, indices[name], 0.2, 0.5) for name, own in MEMBERS.items()]


def subset_model(**options):
    return SubsetSSD(**{"sectors": SECTORS, "bounds": (0.2, 0.5)} | options)


def assert_same(model, solution):
    assert_allclose(model.weights_, solution.weights, atol=1e-6)
    assert model.solution_.objective == pytest.approx(solution.objective, abs=1e-8)


@pytest.mark.parametrize(
    ("options", "same"),
    [
        ({}, {}),
        ({"scaled": False, "solver": "highs"}, {"scaled": False}),
        ({"max_weight": 0.15}, {"constraints": [MaxWeight(0.15)]}),
        ({"constraints": MaxWeight(0.15)}, {"constraints": [MaxWeight(0.15)]}),
        ({"max_holdings": 3}, {"constraints": [MaxHoldings(3)]}),
        ({"min_position": 0.15}, {"constraints": [MinPosition(0.15)]}),
        ({"max_tracking_error": 0.03}, {"constraints": [MaxTrackingError(0.03, INDEX)]}),
        (
            {"sectors": SECTORS, "bounds": {"Oil": (0.7, 0.8)}},
            {"subsets": [Subset("Oil", MEMBERS["Oil"], None, 0.7, 0.8)]},
        ),
    ],
)
def test_standard_is_the_function(options, same):
    assert_same(StandardSSD(**options).fit(X, INDEX), standard_ssd(X, INDEX, **same))


def test_subset_is_the_function_and_y_aligns_by_label():
    y = INDICES.assign(SPY=INDEX).iloc[::-1, ::-1]
    model = subset_model(scaled=False, max_tracking_error=0.04).fit(X, y)
    limits = [MaxTrackingError(0.04, INDEX)]
    assert_same(model, subset_ssd(X, subsets(INDICES), scaled=False, constraints=limits))
    assert list(model.feature_names_in_) == list(X.columns)


def test_sectors_may_overlap():
    model = subset_model(sectors=SECTORS | {"A": ["Tech", "Oil"], "unlisted": "Gas"}).fit(X)
    weights = model.solution_.weights
    assert model.solution_.exposures["Oil"] == pytest.approx(weights[list("AIJKL")].sum())


def test_a_missing_index_has_equal_weights():
    assert_same(StandardSSD().fit(X), standard_ssd(X, X.mean(axis=1)))
    assert_same(subset_model().fit(X), subset_ssd(X, subsets(EQUAL)))
    with pytest.warns(SsdWarning, match="no column for Oil.*oil"):
        model = subset_model().fit(X, INDICES.rename(columns={"Oil": "oil"}))
    assert_same(model, subset_ssd(X, subsets(INDICES.assign(Oil=EQUAL["Oil"]))))


def test_numbers_of_any_dtype_count_in_a_built_index():
    untidy = X.astype({"A": object, "E": "Float64"})
    assert_same(StandardSSD().fit(untidy), standard_ssd(X, X.mean(axis=1)))
    assert_same(subset_model().fit(untidy), subset_ssd(X, subsets(EQUAL)))


def test_the_markets_index_is_not_taken_for_the_first_sectors():
    with pytest.warns(SsdWarning):
        model = subset_model(sectors=np.repeat([0, 1, 2], 4)).fit(X.to_numpy(), INDEX.to_numpy())
    assert_same(model, subset_ssd(X, subsets(EQUAL)))


@pytest.mark.parametrize("returns", [X, X.to_numpy(), X.to_numpy().tolist()])
def test_arrays(returns):
    assert_same(StandardSSD().fit(returns, INDEX.to_numpy()[:, None]), standard_ssd(X, INDEX))
    model = subset_model(sectors=list(SECTORS.values()))
    model.fit(returns, INDICES.sort_index(axis=1).to_numpy())
    assert_same(model, subset_ssd(X, subsets(INDICES)))


def test_undated_returns_take_their_year_from_skfolio():
    model = StandardSSD(max_tracking_error=0.03, portfolio_params={"annualization_factor": 52})
    weights = model.fit(X.to_numpy(), INDEX.to_numpy()).weights_
    assert (X @ weights - INDEX).std() * 52**0.5 == pytest.approx(0.03, abs=1e-6)
    with pytest.warns(SsdWarning, match="annualization_factor"):
        StandardSSD(max_tracking_error=0.1).fit(X.to_numpy(), INDEX.to_numpy())


def test_a_tracking_error_limit_follows_the_window():
    model = StandardSSD(constraints=[MaxTrackingError(0.03, INDEX)])
    last = cross_val_predict(model, X, INDEX, cv=ROLLING)[-1]
    assert (X @ last.weights - INDEX)[30:60].std() * 52**0.5 == pytest.approx(0.03, abs=1e-6)


@pytest.mark.parametrize("returns", [X, X.to_numpy()])
@pytest.mark.parametrize(
    "limit", [{"max_turnover": 0.1}, {"constraints": [MaxTurnover(0.1, pd.Series(dtype=float))]}]
)
def test_turnover_is_from_the_window_before(returns, limit):
    path = cross_val_predict(StandardSSD(**limit), returns, INDEX, cv=ROLLING)
    weights = np.array([each.weights for each in path])
    assert_allclose(weights[0], standard_ssd(X[:30], INDEX[:30]).weights, atol=1e-6)
    assert_allclose(np.abs(np.diff(weights, axis=0)).sum(axis=1) / 2, 0.1, atol=1e-6)


def test_selling_an_asset_that_is_gone_counts_as_turnover():
    held = {"A": 0.7, "B": -1e-10, "gone": 0.3}
    model = StandardSSD(max_turnover=0.3, previous_weights=held).fit(X, INDEX)
    assert model.weights_[0] >= 0.7 - 1e-8
    with pytest.raises(InfeasibleError):
        model.set_params(max_turnover=0.29).fit(X, INDEX)


@pytest.mark.parametrize("model", [StandardSSD(), subset_model(refine=False)])
def test_clone_and_pickle(model):
    model = clone(model).set_params(constraints=[MaxWeight(0.2)])
    before = model.get_params()
    assert model.fit(X) is model
    assert all(value is before[name] for name, value in model.get_params().items())
    with pytest.raises(NotFittedError):
        clone(model).predict(X)
    assert_allclose(clone(model).fit(X).weights_, model.weights_)
    copy = pickle.loads(pickle.dumps(model))
    assert_same(copy, model.solution_)
    assert_allclose(copy.predict(X).returns, X @ model.weights_)


def test_a_grid_search_scores_each_walk_forward():
    search = GridSearchCV(StandardSSD(), {"scaled": [True, False]}, cv=ROLLING).fit(X, INDEX)
    for scaled, score in zip([True, False], search.cv_results_["mean_test_score"], strict=True):
        path = cross_val_predict(StandardSSD(scaled=scaled), X, INDEX, cv=ROLLING)
        assert score == pytest.approx(np.mean([each.sharpe_ratio for each in path]))


def test_random_subsets_of_assets_take_the_index_repeated():
    cv = MultipleRandomizedCV(ROLLING, n_subsamples=2, asset_subset_size=5, random_state=0)
    repeated = pd.DataFrame(dict.fromkeys(X, INDEX))
    for path in cross_val_predict(StandardSSD(), X, repeated, cv=cv):
        expected = standard_ssd(X[path[0].assets][:30], INDEX[:30])
        assert_allclose(path[0].weights, expected.weights, atol=1e-6)


def test_a_pipeline_with_pre_selection():
    pipeline = make_pipeline(SelectKExtremes(k=9), subset_model()).set_output(transform="pandas")
    kept = pipeline.fit(X, INDICES)[0].get_feature_names_out()
    own = [Subset(n, set(MEMBERS[n]) & set(kept), INDICES[n], 0.2, 0.5) for n in MEMBERS]
    assert_same(pipeline[-1], subset_ssd(X[kept], own))
    pipeline[-1].set_params(max_turnover=0.45)
    path = cross_val_predict(pipeline, X, INDICES, cv=ROLLING)
    weights = pd.DataFrame([each.weights_dict for each in path]).fillna(0)
    assert weights.diff().abs().sum(axis=1).max() / 2 == pytest.approx(0.45, abs=1e-6)


@pytest.mark.parametrize("sectors", [SECTORS, list(SECTORS.values())])
def test_a_pipeline_that_loses_the_names_is_refused(sectors):
    with pytest.raises(DataError, match="set_output"):
        make_pipeline(SelectKExtremes(k=9), subset_model(sectors=sectors)).fit(X, INDICES)


def test_a_sector_without_assets_is_dropped_only_if_it_may_be_empty():
    model = subset_model(bounds={"Oil": (0, 0.5)}).fit(X.iloc[:, :8], INDICES)
    assert list(model.solution_.exposures.index) == ["Tech", "Banks"]
    with pytest.raises(InfeasibleError, match="Oil"):
        model.set_params(bounds={"Oil": (0.1, 0.5)}).fit(X.iloc[:, :8], INDICES)


def test_a_failed_fit_falls_back_and_keeps_no_earlier_solution():
    model = StandardSSD(fallback=EqualWeighted()).fit(X, INDEX)
    assert model.fallback_ is None
    model.set_params(max_weight=0.01).fit(X, INDEX)
    assert model.solution_ is None
    assert_allclose(model.weights_, 1 / 12)
    model.set_params(fallback="previous_weights", previous_weights={"B": 1.0}).fit(X, INDEX)
    assert model.weights_[1] == 1
    with pytest.warns(UserWarning, match="failed"):
        model.set_params(fallback=None, raise_on_failure=False).fit(X, INDEX)
    assert isinstance(model.predict(X), FailedPortfolio)


@pytest.mark.parametrize(
    ("model", "arguments", "named"),
    [
        (StandardSSD(), (INDEX,), "shape"),
        (StandardSSD(), (X, INDICES), "Tech, Banks, Oil"),
        (StandardSSD(), (X, INDEX.to_numpy()[1:]), "70 rows and y 69"),
        (StandardSSD(), (X, INDEX.shift(freq="D")), "2020-01-03"),
        (StandardSSD(), (X.assign(B=np.nan),), "B on 2020-01-03"),
        (StandardSSD(), (X.assign(B="text"),), "not numbers, in B"),
        (StandardSSD(bounds=(0, 0.1)), (X,), "sectors are: none"),
        (StandardSSD(max_turnover=0.1, previous_weights=[1.0]), (X,), "previous_weights"),
        (StandardSSD(max_turnover=1, previous_weights={"A": 1}), (X.to_numpy(),), "has names"),
        (SubsetSSD(), (X,), "needs sectors"),
        (SubsetSSD(sectors=MEMBERS), (X,), "each asset to its sector"),
        (subset_model(), (X.assign(M=INDEX),), "in no subset: M"),
        (subset_model(), (X, INDICES.to_numpy()[:, :2]), "Banks, Oil, Tech"),
        (subset_model(bounds={"oil": (0, 1)}), (X,), "Banks, Oil, Tech"),
        (subset_model(bounds=0.3), (X,), "lower, upper"),
        (subset_model(max_tracking_error=0.03), (X, INDICES), "market's index"),
    ],
)
def test_what_cannot_be_used_is_named(model, arguments, named):
    with pytest.raises(DataError, match=named):
        model.fit(*arguments)


@pytest.mark.parametrize("table", [X, (1 + X).cumprod()], ids=["returns", "prices"])
@pytest.mark.parametrize("rows", [WEEKS, range(70), [f"T{k}" for k in range(70)]])
def test_files_that_are_not_daily_point_here(tmp_path, table, rows):
    table.set_axis(rows).to_csv(tmp_path / "prices.csv", index_label="date")
    with pytest.raises(DataError, match=r"docs/skfolio\.md"):
        read_market(tmp_path)


def test_a_missing_extra_gets_its_install_command():
    code = "import sys; sys.modules['skfolio'] = None; import zipline_ssd.estimators"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'pip install "zipline-ssd[skfolio]"' in done.stderr.splitlines()[-1]


@pytest.mark.parametrize(("name", "same"), [("DowJones", 82), ("NASDAQ100", 38), ("FTSE100", 44)])
def test_the_portfolios_of_bruni_and_others(shared_data, name, same):
    data = loadmat(shared_data / f"bruni/{name}.mat")
    returns, index = data["Assets_Returns"], data["Index_Returns"].ravel()
    published = np.loadtxt(shared_data / f"bruni/OptPortfolios_RMZ_SSD_{name}.txt").T
    windows = WalkForward(train_size=52, test_size=12, reduce_test=True)
    path = cross_val_predict(StandardSSD(scaled=False), returns, index, cv=windows)

    def margin(weights, weeks):
        return (np.sort(returns[weeks] @ weights) - np.sort(index[weeks])).cumsum().min() / 52

    agreeing, earned = 0, []
    for ours, theirs, (fitted, held) in zip(path, published, windows.split(returns), strict=True):
        assert -1e-9 < margin(ours.weights, fitted) - margin(theirs, fitted) < 1e-5
        agreeing += np.abs(ours.weights - theirs).sum() < 1e-4
        earned.extend(returns[held] @ theirs)
    assert agreeing == same
    assert path.mean == pytest.approx(np.mean(earned), rel=0.01)
