import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner

from tests.data.helpers import DAYS, PRICES, WIDE, as_long, write_folder
from zipline_ssd.cli.folders import check


def run(*arguments):
    result = CliRunner().invoke(check, [str(word) for word in arguments], env={"COLUMNS": "300"})
    return result.exit_code, " ".join(result.output.split())


def test_reports_reading_coverage_matches_and_suspects(tmp_path):
    write_folder(
        tmp_path,
        prices=as_long(PRICES).to_csv(sep=";", decimal=",").replace("1020,5", "505"),
        sectors="ticker,sector\nAAA,Technology\nBBB,Energy\n",
        benchmarks=PRICES[["AAA", "AAA"]].set_axis(["SPY", "XLK"], axis=1),
    )
    status, output = run(tmp_path)
    assert status == 0
    for expected in (
        "separated by semicolons",
        "Prices are from the column close",
        "87.5% of all days and tickers",
        "Technology XLK, supplied",
        "Energy ENERGY_INDEX, built",
        "survivorship",
        "likely unadjusted splits AAA -50% on 2023-01-17 (2 for 1)",
    ):
        assert expected in output


def test_users_text_is_never_markup_or_an_escape(tmp_path):
    write_folder(
        tmp_path,
        prices=WIDE.replace("BBB", "\x1b[2J"),
        sectors="ticker,sector\nAAA,[/bold]:smile:\x1b]0;x\x07\n",
    )
    status, output = run(tmp_path)
    assert status == 0
    assert r"[/bold]:smile:\x1b]0;x\x07" in output
    assert "\x1b" not in output and "\x07" not in output


def test_the_share_of_members_with_prices_and_the_folders_caveat(tmp_path):
    write_folder(tmp_path, prices=WIDE, membership="ticker\nAAA\nGONE\n")
    (tmp_path / "ssd.toml").write_text('caveat = "Sectors are of today."')
    output = run(tmp_path)[1]
    assert "50.0% in 2023" in output and "flatters a backtest" in output
    assert "caveat Sectors are of today." in output


@pytest.mark.parametrize(
    ("tables", "verdict"),
    [
        ({}, "Ready."),
        ({"membership": None}, "Ready, but flattered by survivorship."),
        ({"subsets": "sector,target\nX,1\n"}, "Ready, but flattered by hindsight."),
        (
            {"prices": PRICES.assign(AAA=PRICES["AAA"] * np.where(DAYS[2] > DAYS, 100, 1))},
            "Mend first: likely changes of unit, such as AAA -99% on " + f"{DAYS[2].date()}.",
        ),
    ],
)
def test_it_ends_with_a_verdict(tmp_path, tables, verdict):
    sound = {
        "prices": WIDE,
        "sectors": "ticker,sector\nAAA,X\nBBB,X\n",
        "membership": f"ticker,start,end\nAAA,2020-01-02,\nBBB,2020-01-02,{DAYS[2].date()}\n",
    }
    given = {name: table for name, table in (sound | tables).items() if table is not None}
    status, output = run(write_folder(tmp_path, **given))
    assert status == 0 and output.endswith(verdict)


def test_all_lists_every_case(tmp_path):
    gappy = PRICES[["BBB"] * 7].set_axis(list("ABCDEFG"), axis=1).assign(H=PRICES["AAA"])
    write_folder(tmp_path, prices=gappy)
    assert "and 2 more" in run(tmp_path)[1]
    assert f"G on {DAYS[1].date()}" in run(tmp_path, "--all")[1]


def test_an_unreadable_folder_is_one_message(tmp_path):
    status, output = run(write_folder(tmp_path, prices=WIDE.replace("21.1", "x")))
    assert status == 1
    assert output.startswith("Error: ") and "prices.csv, line 5: 'x' under BBB" in output


def test_help_has_an_example_and_loads_no_data_library():
    assert "zipline-ssd check my-data" in run("--help")[1]
    code = "import sys, zipline_ssd.cli.folders; print({'pandas', 'rich'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_verdict_needs_no_statistics_or_solver():
    slow = "{'empyrical', 'cvxpy'}"
    code = f"import sys, zipline_ssd.report.caveats; print({slow} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_verdict_names_what_would_stop_a_backtest_and_undated_scores(tmp_path):
    lacking = write_folder(tmp_path, prices=WIDE, sectors="ticker,sector\nAAA,X\n")
    assert "in no sector: BBB" in run(lacking)[1].split("Mend first:")[1]
    tables = {"sectors": "ticker,sector\nAAA,X\nBBB,X\n", "signal": "ticker,score\nAAA,1\nBBB,2\n"}
    assert run(write_folder(tmp_path, **tables))[1].endswith("survivorship and by hindsight.")
