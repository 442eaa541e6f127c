"""The manual's notebook runs, and shows its tables, statistics and plot inline."""

from pathlib import Path

import nbformat
from nbclient import NotebookClient


def test_the_notebook_runs(tmp_path, monkeypatch):
    # Empty folders, so that the kernel is this environment's and has no profile of the user's.
    for name in ("ZIPLINE_ROOT", "JUPYTER_DATA_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(tmp_path / name))
    notebook = nbformat.read(Path(__file__).parents[1] / "docs/notebook.ipynb", as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [each for cell in notebook.cells for each in cell.get("outputs", [])]
    shown = [each.get("data", {}) for each in outputs]
    tables = [each["text/html"] for each in shown if "<table" in each.get("text/html", "")]
    assert len(tables) == 4
    assert all(table.count("<tr") < 40 for table in tables)
    assert sum("image/png" in each for each in shown) == 1
    assert "Sortino" in str(outputs)
    assert not [
        each for each in outputs if "Warning" in each.get("text", "") and each["name"] == "stderr"
    ]
