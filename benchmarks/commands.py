"""Whole commands, start-up, storage and figures included, beside an earlier commit and scripts."""

from __future__ import annotations

import compileall
import contextlib
import importlib.util
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

ROOT = Path(__file__).parents[1]
EARLIER = "0878479"
REPEATS = 3

# A child's peak memory starts from its parent's, so a small process stands in between.
_LAUNCHER = (
    "import resource, subprocess, sys, time; began = time.perf_counter();"
    " subprocess.run(sys.argv[1:], check=True, capture_output=True);"
    " used = resource.getrusage(resource.RUSAGE_CHILDREN);"
    " print(time.perf_counter() - began, used.ru_utime + used.ru_stime, used.ru_maxrss)"
)


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s ({self.cpu_seconds:.1f} CPU s, {self.megabytes:.0f} MB)"


@dataclass(frozen=True)
class Command:
    arguments: tuple[str, ...]
    source: Path = ROOT  # of the packages
    cache: str = ""  # none if empty

    def measure(self) -> Cost:
        path = os.pathsep.join([str(self.source), str(self.source / "kernels")])
        environment = {**os.environ, "SWEEPS_CACHE": self.cache, "PYTHONPATH": path}
        command = [sys.executable, "-c", _LAUNCHER, sys.executable, *self.arguments]
        with tempfile.TemporaryDirectory() as folder:
            seconds, cpu, memory = subprocess.check_output(
                command, cwd=folder, env=environment
            ).split()
        return Cost(
            float(seconds),
            float(cpu),
            float(memory) / 2 ** (20 if sys.platform == "darwin" else 10),
        )


def run_of(study: str, *settings: str) -> tuple[str, ...]:
    options = (word for each in settings for word in ("--set", each))
    return "-m", "sweeps.run", str(ROOT / "studies" / f"{study}.toml"), *options


def medians(commands: list[Command], repeats: int = REPEATS) -> list[Cost]:
    """Taken in turns, so that a busy spell of the machine falls on all alike."""
    costs = [[command.measure() for command in commands] for _ in range(repeats)]
    return [Cost(*each) for each in np.median(costs, axis=0)]


@contextlib.contextmanager
def earlier_source() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", EARLIER], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        for source in (ROOT, Path(folder)):  # as installing does
            for package in ("sweeps", "kernels"):
                compileall.compile_dir(source / package, quiet=1)
        yield Path(folder)


def _against_earlier(
    name: str, arguments: tuple[str, ...], cache: str, repeats: int = REPEATS
) -> str:
    with earlier_source() as source:
        commands = [Command(arguments, each, cache) for each in (ROOT, source)]
        if cache:
            medians(commands, 1)
        now, before = medians(commands, repeats)
    return f"{name}: {now}; commit {EARLIER} {before}; {before.seconds / now.seconds:.2f} x"


def _against_scripts(name: str, arguments: tuple[str, ...], side: int, cache: str) -> Iterator[str]:
    peers = [peer for peer in ("heyoka", "numba") if importlib.util.find_spec(peer)]
    scripts = [Command(("-m", "benchmarks.scripts", peer, name, str(side))) for peer in peers]
    ours, *theirs = medians([Command(arguments, cache=cache), *scripts], 1)
    yield f"{name}, {side} x {side}: {ours}, {1e3 * ours.cpu_seconds / side**2:.2f} CPU ms a point"
    for peer, cost in zip(peers, theirs):
        yield f"  {peer} script: {cost}; {cost.cpu_seconds / ours.cpu_seconds:.2f} x our CPU time"


def whole_commands() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as cache:
        for study in ("naji_u1", "lorenz"):
            yield _against_earlier(f"{study}, empty cache", run_of(study), "")
        yield _against_earlier("naji_u1_u2", run_of("naji_u1_u2"), cache)


def maps() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as cache:
        small = run_of("hastings_powell_plane", "sweep.b1.points=32", "sweep.d1.points=32")
        yield _against_earlier("chaos, 32 x 32", small, cache, 1)
        yield from _against_scripts("chaos", run_of("hastings_powell_plane"), 128, cache)
        yield _against_earlier("duffing", run_of("duffing_basins"), cache, 1)
        yield from _against_scripts("duffing", run_of("duffing_basins"), 200, cache)


def shares() -> Iterator[str]:
    """Of numbering in each shipped study, and of the host in a very large one."""
    studies = sorted(path.stem for path in (ROOT / "studies").glob("*.toml"))
    runs = [run_of(study) for study in studies] + [run_of("naji_u1_u2", "sweep.u1.points=10240")]
    with tempfile.TemporaryDirectory() as cache:
        environment = {**os.environ, "SWEEPS_CACHE": cache, "PYTHONPATH": str(ROOT)}
        for name, arguments in zip([*studies, "ten million Naji points"], runs):
            command = [sys.executable, "-m", "benchmarks.shares", *arguments[2:]]
            with tempfile.TemporaryDirectory() as folder:
                yield (
                    f"{name}: "
                    + subprocess.check_output(
                        command, cwd=folder, env=environment, text=True
                    ).strip()
                )
