"""The folder changes whole or not at all, and the user's files are safe."""

import errno
import json
import shutil
import subprocess
import sys
import threading
import zipfile
from pathlib import Path

import pytest

from tests.data.helpers import read_aloud
from tests.data.sources.current.folders import closes, contents
from tests.free_sources import CHART, LATER, PAGE, START
from zipline_ssd import DataError
from zipline_ssd.data.sources.current import record
from zipline_ssd.data.sources.current.record import FORMAT

FETCH_IN_A_PROCESS = """
import sys, pandas as pd
from tests.free_sources import aimed_at
from zipline_ssd.data.sources.current.update import update_folder
port, cache, now, folder, start = sys.argv[1:]
with aimed_at(int(port), cache, lambda: pd.Timestamp(now)):
    update_folder(folder, start)
"""


@pytest.mark.parametrize("name", ["prices.csv", "Sectors.xlsx", "marketData.csv", "ssd.toml"])
def test_a_folder_of_the_users_own_is_refused(world, fetch, folder, name):
    folder.mkdir()
    (folder / name).write_text("mine")
    with pytest.raises(DataError, match=f"did not write \\({name}\\)"):
        fetch()
    assert ([path.name for path in folder.iterdir()], world.asked) == ([name], [])


def test_a_file_is_no_folder(fetch, folder):
    folder.write_text("mine")
    with pytest.raises(DataError, match="is a file"):
        fetch()


def test_other_files_and_changed_options_are_left_alone(world, fetch, fetched):
    own = {"holdings.csv": b"mine", "subsets.csv": b"mine too", "ssd.toml": b'decimal = "."'}
    for name, content in own.items():
        (fetched / name).write_bytes(content)
    world.move_to(LATER)
    fetch()
    assert contents(fetched).items() > own.items()
    assert closes(fetched).loc[LATER].notna().all()


@pytest.mark.parametrize("name", ["sectors.csv", "prices.csv", "membership.xlsx"])
def test_a_changed_table_is_refused_until_it_is_moved_away(world, fetch, fetched, name):
    before = contents(fetched)
    (fetched / name).write_text("mine")
    with pytest.raises(DataError, match=f"changed or added {name}"):
        fetch()
    assert ((fetched / name).read_text(), world.asked) == ("mine", [])
    (fetched / name).unlink()
    del world.yahoo["OLD"]
    fetch()
    assert contents(fetched) == before


def test_a_table_changed_during_the_fetch_is_safe(world, fetch, fetched):
    def edit():
        (fetched / "prices.csv").write_text("mine")

    world.move_to(LATER)
    world.faults[f"{CHART}AAA"] = edit
    with pytest.raises(DataError, match=r"changed or added prices\.csv"):
        fetch()
    assert (fetched / "prices.csv").read_text() == "mine"


def test_two_fetches_do_not_share_a_folder(fetch, fetched):
    with record.opened(fetched), pytest.raises(DataError, match="Another fetch"):
        fetch()


def test_a_newer_or_damaged_record_is_refused(world, fetch, fetched):
    with zipfile.ZipFile(fetched / record.ARCHIVE, "w") as archive:
        archive.writestr("state.json", json.dumps({"format": FORMAT + 1}))
    with pytest.raises(DataError, match="from a newer zipline-ssd"):
        fetch()
    (fetched / record.ARCHIVE).write_bytes(b"PK")
    with pytest.raises(DataError, match="is damaged"):
        fetch()
    assert world.asked == []


def test_after_a_kill_nothing_is_asked_twice(world, fetch, folder, first_fetch, tmp_path):
    reached, killed = threading.Event(), threading.Event()
    world.faults[f"{CHART}CCC"] = [lambda: (reached.set(), killed.wait(60)) and (503, PAGE)]
    arguments = map(str, [world.port, tmp_path, world.now, folder, START])
    command = [sys.executable, "-c", FETCH_IN_A_PROCESS, *arguments]
    with subprocess.Popen(command, cwd=Path(__file__).parents[4]) as process:
        was_reached = reached.wait(120)
        process.kill()
    killed.set()
    assert was_reached
    assert contents(folder) == {}
    with (folder / record.JOURNAL).open("a") as journal:
        journal.write('\n["listing", "CCC", {"days": [197')
    done, world.asked = world.charts_asked()[:-1], []
    fetch()
    assert len(done) == 15
    assert not set(done) & set(world.charts_asked())
    assert contents(folder) == contents(first_fetch[0])


@pytest.mark.parametrize("is_new", [True, False])
@pytest.mark.parametrize("step", range(4))
@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(errno.EACCES, "in use")])
def test_an_interrupted_swap_is_undone(fetched, tmp_path, monkeypatch, is_new, step, fault):
    """Also after a kill, which leaves the folder as it is copied here."""
    folder, killed = tmp_path / "new" if is_new else fetched, tmp_path / "killed"
    before, rename, renamed = contents(folder), Path.replace, []

    def failing(source, target):
        renamed.append(target)
        if len(renamed) == step + 1:
            shutil.copytree(folder, killed)
            raise fault
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", failing)
    files = {"prices.csv": b"new", "sectors.csv": b"new", "state.json": b'{"format": 1}'}
    with pytest.raises(type(fault)), record.opened(folder) as written:
        record.publish(folder, written, written | files)
    assert contents(folder) == before
    if step:
        with pytest.raises(DataError, match="zipline-ssd fetch"):
            read_aloud(killed)
    with record.opened(killed):
        assert contents(killed) == before
    assert not list(killed.rglob("*.part"))


def test_a_full_disk_changes_nothing_and_costs_no_request(world, fetch, fetched, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = contents(fetched)
    world.move_to(LATER)
    with monkeypatch.context() as patch:
        patch.setattr(record.os, "fsync", full)
        with pytest.raises(DataError, match="No space left"):
            fetch()
    assert contents(fetched) == before
    world.asked = []
    fetch()
    assert world.charts_asked() == []
