"""Setting a user up: copies of the algorithm files, and our line in zipline's extension.py."""

import re
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path

from zipline.utils.paths import default_extension

_IMPORT = "import zipline_ssd.extension"


def copy_algorithms(folder: Path) -> Iterator[str]:
    """Copy each algorithm file that ``folder`` lacks, saying what became of each."""
    folder.mkdir(parents=True, exist_ok=True)
    shipped = files("zipline_ssd.algorithms").iterdir()
    for source in sorted(shipped, key=lambda each: each.name):
        if not source.name.endswith(".py") or source.name.startswith("_"):
            continue
        target = folder / source.name
        try:
            with target.open("xb") as copy:
                copy.write(source.read_bytes())
        except FileExistsError:
            yield f"Kept {target}, which was already there."
        else:
            yield f"Wrote {target}."


def enable_extension() -> str:
    """Make zipline load our bundles without ``-e``. Says what was done."""
    path = Path(default_extension())
    path.parent.mkdir(parents=True, exist_ok=True)
    content = path.read_bytes() if path.exists() else b""
    if re.search(rb"^import[ \t]+zipline_ssd\.extension\b", content, re.MULTILINE):
        return f"{path} already registers the bundles."
    newline = b"\r\n" if b"\r\n" in content else b"\n"
    with path.open("ab") as extension:
        extension.write(b"" if content.endswith(b"\n") or not content else newline)
        extension.write(_IMPORT.encode() + newline)
    return f"Added `{_IMPORT}` to {path}."
