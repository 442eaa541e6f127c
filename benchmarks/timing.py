"""Measuring work, and the rows of the table."""

import subprocess
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

# A process starts with its parent's peak of memory as its own, so a small one must be the parent.
_WATCH = """
import subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - started)
if sys.platform == "win32":
    print("memory not measured")
else:
    import resource
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(f"{peak / (2**20 if sys.platform == 'darwin' else 2**10):.0f} MB")
"""


class Row(NamedTuple):
    """``ours`` and ``baseline`` are seconds. The goal is a speed-up if ``faster``, else a cost."""

    work: str
    ours: float
    baseline: float
    goal: float
    faster: bool

    @property
    def ratio(self) -> float:
        return self.baseline / self.ours if self.faster else self.ours / self.baseline

    @property
    def met(self) -> bool:
        return self.ratio >= self.goal if self.faster else self.ratio <= self.goal

    def __str__(self) -> str:
        if self.faster:
            ratio, goal = f"{self.ratio:.1f}x faster", f"at least {self.goal:g}x"
        else:
            ratio, goal = f"{self.ratio:.2f}x the time", f"at most {self.goal:g}x"
        times = f"{self.ours:.3f} | {self.baseline:.3f}"
        return f"| {self.work} | {times} | {ratio} | {goal}{'' if self.met else ', MISSED'} |"


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The least wall time of ``repeats`` calls."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def run_python(*arguments: object) -> tuple[float, str]:
    """The wall time of a whole Python process, and its peak memory as text."""
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run([sys.executable, "-c", _WATCH, *command], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr}")
    taken, memory = done.stdout.splitlines()
    return float(taken), memory
