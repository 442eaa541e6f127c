"""The README's and the docs' offline examples run, and the API page lists the public names."""

import re
import shlex
import shutil
from dataclasses import fields
from pathlib import Path

import pytest
from click.testing import CliRunner

import zipline_ssd
from tests.markets import small_market, write_folder
from tests.processes import run_python
from tests.runs import backtest, run_initialize, shared_bundle
from zipline_ssd.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MARKET = small_market()


def blocks(page):
    found = re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)
    return [(language, code) for language, code in found if language in ("python", "sh", "")]


def run_command(line):
    words = shlex.split(line)
    variables = dict([words.pop(0).split("=")]) if "=" in words[0] else {}
    if words[0] == "zipline-ssd":
        done = CliRunner().invoke(main, words[1:], catch_exceptions=False)
        return done.exit_code, done.output
    done = run_python("-m", *words, **variables)
    return done.returncode, done.stderr


@pytest.fixture(scope="module")
def users_files(tmp_path_factory):
    """What the examples take the reader to have."""
    folder = tmp_path_factory.mktemp("reader")
    write_folder(MARKET, folder / "my-data")
    MARKET.prices.rename_axis("date").to_excel(folder / "closes.xlsx")
    (folder / "holdings.csv").write_text(f"ticker,shares\n{MARKET.prices.columns[0]},100\n")
    backtest(MARKET).to_pickle(folder / "perf.pickle")
    return folder


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_examples_run(page, users_files, tmp_path, monkeypatch):
    shutil.copytree(users_files, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ZIPLINE_ROOT", str(tmp_path / "zipline"))
    names = {}
    for language, code in blocks(page):
        assert language, f"A block needs a language, which decides whether it is run: {code}"
        if language == "python":
            exec(code, names)
            continue
        for line in code.splitlines():
            status, output = run_command(line)
            assert status == 0, f"{line}\n{output}"
    if "initialize" in names:
        days = MARKET.sessions[[90, -1]]
        perf = run_initialize(
            names["initialize"], shared_bundle(MARKET), *days, analyze=names["analyze"]
        )
        assert perf["gross_leverage"].iloc[-1] > 0.99


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_docs_list_exactly_the_public_names_and_settings():
    first_cells = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
    documented = re.findall(r"`(\w+)[^`]*`", " ".join(first_cells))
    assert sorted(documented) == zipline_ssd.__all__
    assert all(getattr(zipline_ssd, name).__doc__ for name in documented)
    settings = (ROOT / "docs/algorithms.md").read_text("utf-8")
    assert all(f"`{setting.name}`" in settings for setting in fields(zipline_ssd.Settings))
