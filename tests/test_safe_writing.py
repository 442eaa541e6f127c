import csv
import errno
import shutil
from itertools import count
from pathlib import Path

import pandas as pd
import pytest
from filelock import FileLock

from zipline_ssd import DataError
from zipline_ssd.safe_writing import check_writable, drafting, replacing, write_csv

OLD = {"a.csv": "old a", "b.csv": "old b", "mine.txt": "kept"}
NEW = {"a.csv": "new a", "b.csv": "new b", "c.csv": "new c"}


def cells(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def fill(folder, files):
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text)


def contents(folder):
    return {path.name: path.is_file() and path.read_text() for path in folder.iterdir()}


@pytest.fixture
def out(tmp_path):
    fill(tmp_path / "out", OLD)
    return tmp_path / "out"


@pytest.mark.parametrize("text", ["=1+1", "+a", "-a", "@a", " =1", "-1+1", "\uff1d1"])
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_no_text_starts_a_formula(tmp_path, text, dtype):
    frame = pd.DataFrame({text: [text]}, pd.Index([text], name=text), dtype=dtype)
    write_csv(frame, tmp_path / "t.csv")
    assert cells(tmp_path / "t.csv") == [[f"'{text}"] * 2] * 2
    assert frame.iloc[0, 0] == frame.columns[0] == frame.index.name == text


def test_nor_does_text_after_another_locales_separator(tmp_path):
    labels = pd.MultiIndex.from_tuples([("a;=1", "b\t@c")], names=["x", "y"])
    write_csv(pd.DataFrame({"z": [1]}, labels), tmp_path / "t.csv")
    assert cells(tmp_path / "t.csv")[1] == ["a;'=1", "b\t'@c", "1"]


def test_numbers_and_plain_text_are_unchanged(tmp_path):
    mixed = pd.Series([-3, None, "-1.5e-3"], dtype=object)
    frame = pd.DataFrame({"x": [-0.1, 1 / 3, None], "y": mixed, "z": ["BRK-B", "\u4e2d", "a,b"]})
    write_csv(frame, tmp_path / "t.csv", index=False)
    assert cells(tmp_path / "t.csv")[1:] == [
        ["-0.1", "-3", "BRK-B"],
        [repr(1 / 3), "", "\u4e2d"],
        ["", "-1.5e-3", "a,b"],
    ]


def test_a_failed_csv_leaves_the_old_file(out, monkeypatch):
    def disk_full(frame, file, **options):
        file.write("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(pd.DataFrame, "to_csv", disk_full)
    with pytest.raises(DataError, match="No space left"):
        write_csv(pd.DataFrame({"x": [1]}), out / "a.csv")
    assert contents(out) == OLD


def test_a_draft_is_cleared_after_a_kill_and_after_an_error(out):
    fill(out / ".draft", {"left by a kill": ""})
    with drafting(out / "whole", out / ".draft") as draft:
        fill(draft, NEW)
    with pytest.raises(KeyboardInterrupt), drafting(out / "half") as draft:
        fill(draft, NEW)
        raise KeyboardInterrupt
    assert (contents(out), contents(out / "whole")) == (OLD | {"whole": False}, NEW)


def test_namesakes_are_replaced_and_other_files_kept(out, monkeypatch):
    monkeypatch.chdir(out)
    with replacing(Path()) as staging:
        fill(staging, NEW)
        assert (out / "a.csv").read_text() == "old a"
    assert contents(out) == OLD | NEW


def test_an_error_leaves_an_old_folder_as_it_was_and_makes_no_new_one(out):
    for folder in (out, out / "new" / "deeper"):
        with pytest.raises(ZeroDivisionError), replacing(folder) as staging:
            fill(staging, NEW)
            raise ZeroDivisionError
    assert contents(out) == OLD


@pytest.mark.parametrize("step", range(6))
@pytest.mark.parametrize(
    ("failure", "raised"), [(KeyboardInterrupt, KeyboardInterrupt), (PermissionError, DataError)]
)
def test_a_failure_at_any_step_of_the_swap_is_undone(out, monkeypatch, step, failure, raised):
    rename, calls = Path.replace, count()

    def failing(source, target):
        if next(calls) == step:
            raise failure
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises(raised), replacing(out) as staging:
        fill(staging, NEW)
    assert contents(out) == OLD


def test_a_kill_at_any_step_mixes_nothing_and_is_recovered(out, monkeypatch):
    rename, left_behind = Path.replace, []

    def copying(source, target):
        rename(source, target)
        copy = out.parent / f"killed-{len(left_behind)}"
        left_behind.append(shutil.copytree(out, copy, ignore=shutil.ignore_patterns("lock")))

    with monkeypatch.context() as patch, replacing(out) as staging:
        patch.setattr(Path, "replace", copying)
        fill(staging, NEW)
    assert len(left_behind) == 6
    for folder in left_behind:
        assert len({path.read_text()[:3] for path in folder.glob("*.csv")}) <= 1
        check_writable(folder)
        assert contents(folder) == OLD


def test_a_folder_in_a_files_place_is_not_deleted(out):
    fill(out / "c.csv", {"precious": "x"})
    with pytest.raises(DataError, match="is a folder"), replacing(out) as staging:
        fill(staging, NEW)
    assert contents(out) == OLD | {"c.csv": False}


def test_a_second_writer_is_refused_and_the_first_finishes(out):
    with replacing(out) as staging:
        fill(staging, NEW)
        with pytest.raises(DataError, match="Another command is writing"):
            check_writable(out)
    assert contents(out) == OLD | NEW


def test_a_writer_that_starts_as_another_ends_keeps_its_lock(out, monkeypatch):
    release, second = FileLock.release, replacing(out)
    staging = []

    def handing_over(lock, *arguments, **options):
        release(lock, *arguments, **options)
        monkeypatch.undo()
        staging.append(second.__enter__())

    with replacing(out):
        monkeypatch.setattr(FileLock, "release", handing_over)
    fill(staging[0], NEW)
    with pytest.raises(DataError, match="Another command is writing"):
        check_writable(out)
    second.__exit__(None, None, None)
    assert contents(out) == OLD | NEW


def test_a_tilde_is_the_home_folder(out, monkeypatch):
    monkeypatch.setenv("HOME", str(out))
    monkeypatch.chdir(out)
    with replacing(Path("~")) as staging:
        fill(staging, NEW)
    write_csv(pd.DataFrame({"x": [1]}), Path("~/d.csv"), index=False)
    assert contents(out) == OLD | NEW | {"d.csv": "x\n1\n"}


@pytest.mark.parametrize("place", ["a.csv", "a.csv/below"])
def test_a_file_is_no_folder(out, place):
    with pytest.raises(DataError, match=r"a\.csv is a file"):
        check_writable(out / place)


def test_check_writable_leaves_no_trace_and_reports_a_refusal(out, monkeypatch):
    check_writable(out / "new")
    assert contents(out) == OLD

    def refuse(*arguments, **options):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(Path, "mkdir", refuse)
    with pytest.raises(DataError, match=r"Cannot write to .*Permission denied"):
        check_writable(out)
