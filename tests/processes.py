"""Python in a process of its own, without waiting for the slow libraries to load each time.

The process has loaded nothing of ours. A test of what gets imported, or of what is printed
meanwhile, needs ``subprocess`` instead.
"""

import gc
import multiprocessing
import os
import runpy
import sys
from pathlib import Path
from subprocess import CompletedProcess
from tempfile import TemporaryDirectory

# Only on Linux is it safe to fork a process that has loaded these. Elsewhere each starts afresh.
_PROCESSES = multiprocessing.get_context("forkserver" if sys.platform == "linux" else "spawn")
_PROCESSES.set_forkserver_preload(["zipline", "cvxpy"])


def run_python(*words, **variables):
    """As ``python -m module ...`` or ``python -c code ...``, with more environment variables."""
    words = [str(word) for word in words]
    with TemporaryDirectory() as folder:
        outputs = [Path(folder, name) for name in ("stdout", "stderr")]
        process = _PROCESSES.Process(target=_run, args=(words, os.environ | variables, outputs))
        process.start()
        process.join()
        return CompletedProcess(words, process.exitcode, *(each.read_text() for each in outputs))


def _run(words, environment, outputs):
    gc.freeze()
    for descriptor, path in enumerate(outputs, start=1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), descriptor)
    os.environ.clear()
    os.environ.update(environment)
    flag, program, *sys.argv[1:] = words
    if flag == "-m":
        runpy.run_module(program, run_name="__main__", alter_sys=True)
    else:
        exec(program, {"__name__": "__main__"})
