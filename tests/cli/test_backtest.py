import gc
import importlib
import sys

import pytest

from zipline_ssd.cli import backtest


def test_unused_libraries_are_hidden_only_inside_the_block(monkeypatch):
    monkeypatch.setattr(backtest, "_UNUSED", ("tabnanny", "json"))
    monkeypatch.delitem(sys.modules, "tabnanny", raising=False)
    with backtest.without_unused_imports():
        assert importlib.import_module("json")  # It was loaded already.
        with pytest.raises(ImportError):
            importlib.import_module("tabnanny")
    assert importlib.import_module("tabnanny")


def test_the_collectors_thresholds_come_back_after_an_error():
    usual = gc.get_threshold()
    with pytest.raises(KeyError), backtest.few_collections():
        assert gc.get_threshold()[0] > usual[0]
        raise KeyError
    assert gc.get_threshold() == usual
