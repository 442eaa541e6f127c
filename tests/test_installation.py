"""What ``make`` says of a Python before pip is run."""

import runpy
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[1] / ".ci/check-python.py"


def check(monkeypatch, minor, compiler):
    with monkeypatch.context() as patch:
        patch.setenv("CC", compiler)
        patch.setattr(sys, "version_info", (3, minor, 0))
        runpy.run_path(str(SCRIPT))


@pytest.mark.skipif(sys.platform == "win32", reason="the compiler is not looked for there")
@pytest.mark.parametrize(
    ("minor", "compiler", "said"),
    [
        (10, "true", "3.11 to 3.14"),
        (15, "true", "3.11 to 3.14"),
        (13, "no-such-compiler", "needs a C compiler"),
        (14, "false", "needs a C compiler"),
    ],
)
def test_a_python_that_cannot_install_is_refused(monkeypatch, minor, compiler, said):
    with pytest.raises(SystemExit, match=f"{said}.*make PYTHON="):
        check(monkeypatch, minor, compiler)


def test_a_compiler_is_needed_only_from_3_13(monkeypatch, capsys):
    check(monkeypatch, 12, "no-such-compiler")
    assert capsys.readouterr().out == ""
    check(monkeypatch, 13, "true")
    assert "C compiler" in capsys.readouterr().out
