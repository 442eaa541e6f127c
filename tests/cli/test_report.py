import pickle
import subprocess
import sys

import pandas as pd
import pytest
from click.testing import CliRunner

from tests.runs import backtest
from zipline_ssd import sample_market
from zipline_ssd.cli.backtest import report


def invoke(*arguments):
    return CliRunner().invoke(report, list(map(str, arguments)), catch_exceptions=False)


def test_a_saved_run_becomes_a_report(tmp_path):
    perf = backtest(sample_market(stocks=6, sectors=2, sessions=30), lookback=20)
    perf.to_pickle(tmp_path / "perf.pickle")
    result = invoke(tmp_path / "perf.pickle", "--out", tmp_path / "out")
    assert (result.exit_code, result.stderr) == (0, "")
    assert "only your own" in result.stdout and "Sharpe ratio" in result.stdout
    assert str(tmp_path / "out" / "tearsheet.html") in result.stdout
    final = pd.read_csv(tmp_path / "out" / "statistics.csv", index_col=0).at["strategy", "fv"]
    assert final == pytest.approx(perf["portfolio_value"].iloc[-1] / 1e7)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "There is no file"),
        (b"", "cannot be read as a pickle"),
        (b"date,returns\n2020-01-02,0.01\n", "cannot be read as a pickle"),
        (pickle.dumps(pd.DataFrame({"returns": range(99)}))[:-20], "cannot be read as a pickle"),
        (pickle.dumps([1, 2]), "A list is not the results"),
        (pickle.dumps(pd.DataFrame({"returns": [0.0]})), "not the results of a zipline-ssd run"),
    ],
    ids=["missing", "empty", "csv", "cut short", "list", "another algorithm's"],
)
def test_a_bad_file_gets_one_message_and_no_folder(tmp_path, content, message):
    if content is not None:
        (tmp_path / "perf.pickle").write_bytes(content)
    result = invoke(tmp_path / "perf.pickle", "--out", tmp_path / "out")
    assert result.exit_code == 1
    assert message in result.stderr and len(result.stderr.splitlines()) == 1
    assert not (tmp_path / "out").exists()


def test_a_bad_folder_is_found_before_the_pickle_is_opened(tmp_path):
    (tmp_path / "taken").touch()
    result = invoke(tmp_path / "taken", "--out", tmp_path / "taken")
    assert (result.exit_code, result.stdout) == (1, "") and "is a file" in result.stderr


def test_help_warns_of_pickles_and_imports_nothing_heavy():
    text = " ".join(invoke("--help").stdout.split())
    assert "must be your own" in text and "zipline-ssd report perf.pickle --out" in text
    code = "import sys, zipline_ssd.cli.backtest; print('pandas' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
