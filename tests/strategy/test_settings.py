import pickle
from dataclasses import FrozenInstanceError, asdict

import numpy as np
import pytest

from zipline_ssd import DataError, Settings


def test_defaults():
    assert asdict(Settings()) == {
        "model": "subset",
        "scaled": True,
        "refine": True,
        "lookback": 84,
        "rebalance": "monthly",
        "targets": "auto",
        "band": 0.05,
        "solver": "clarabel",
        "fill": "same-close",
        "cost_bps": 0,
        "max_weight": None,
        "max_turnover": None,
        "max_tracking_error": None,
        "tracking_budget": None,
        "max_active_weight": None,
        "max_active_beta": None,
        "max_active_size": None,
        "max_holdings": None,
        "exclude": None,
        "signal": "none",
        "signal_strength": 0.03,
        "min_position": None,
        "cash_buffer": 0,
        "on_failure": "hold",
    }


def test_text_and_python_values_mean_the_same():
    text = Settings(
        scaled="False", rebalance="21", band=" 0.1", max_weight="none", fill="next_close"
    )
    typed = Settings(scaled=False, rebalance=np.int64(21), band=np.float64(0.1), fill="next-close")
    assert text == typed == pickle.loads(pickle.dumps(typed))
    with pytest.raises(FrozenInstanceError):
        text.band = 0.2


def test_a_misspelt_name_gets_the_nearest():
    with pytest.raises(DataError, match=r"no setting 'lookbak'\. Did you mean 'lookback'"):
        Settings(lookbak=60)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("band", -0.1),
        ("band", "nan"),
        ("lookback", 1),
        ("lookback", 60.5),
        ("rebalance", 0),
        ("rebalance", "daily"),
        ("scaled", "maybe"),
        ("max_weight", 5),
        ("cost_bps", -1),
        ("model", "best"),
        ("max_holdings", 2.5),
        ("tracking_budget", 3),
        ("cash_buffer", 1),
    ],
)
def test_a_bad_value_is_named_with_what_is_accepted(name, value):
    with pytest.raises(DataError, match=f"{name} cannot be .*{value}.*Give "):
        Settings(**{name: value})


def test_highs_is_refused_a_conic_limit():
    with pytest.raises(DataError, match="Set solver to clarabel"):
        Settings(solver="highs", max_tracking_error=0.03)
