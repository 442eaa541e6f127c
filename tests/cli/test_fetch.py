"""``zipline-ssd fetch``, against sources on loopback."""

from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from tests.free_sources import CLOSE, START
from zipline_ssd import text
from zipline_ssd.cli.main import main
from zipline_ssd.data.sources.current.yahoo import Yahoo


def run(*words):
    return CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


def test_from_nothing_to_orders(world, tmp_path):
    fetched = run("fetch", tmp_path, "--start", START)
    assert fetched.exit_code == 0
    assert "Fetching prices: 0 of 23" in fetched.stderr
    for output in (fetched.stderr, run("check", tmp_path).output):
        said = " ".join(output.split())
        assert "flatter" in said
        assert "94.2% in 2024" in said
        assert "no sectors for the past" in said
    trades = run("trades", "--data", tmp_path, "--cash", 100_000)
    assert trades.exit_code == 0
    assert f"Orders at the close of {CLOSE}" in trades.output


def test_ctrl_c_says_how_to_go_on_and_costs_no_request(world, tmp_path, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Yahoo, "sector", interrupt)
        stopped = run("fetch", tmp_path, "--start", START)
    assert stopped.exit_code == 1
    assert "Run the same command" in stopped.stderr
    assert run("fetch", tmp_path, "--start", START).exit_code == 0
    assert len(world.charts_asked()) == 23


@pytest.mark.parametrize(
    ("platform", "path", "word"),
    [
        ("linux", "my data/$x", "'my data/$x'"),
        ("win32", r"C:\data\sp500", r"C:\data\sp500"),
        ("win32", r"C:\My Data\S&P", r'"C:\My Data\S&P"'),
    ],
)
def test_a_path_in_a_command_is_quoted_for_the_users_shell(monkeypatch, platform, path, word):
    monkeypatch.setattr(text, "sys", SimpleNamespace(platform=platform))
    assert text.for_shell(path) == word
