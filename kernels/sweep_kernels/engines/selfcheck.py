"""Before a device is trusted, a small sweep on it is compared with the CPU's.

It runs in a process of its own, since a bad driver may crash or hang. A pass is remembered for that
device, driver and release; a failure is tried again next time.
"""

from __future__ import annotations

import functools
import json
import subprocess
import sys
from dataclasses import asdict, dataclass

from sweep_kernels.engines import code_cache

TIME_LIMIT = 600.0  # seconds; it has some thirty kernels to compile


@dataclass(frozen=True)
class Check:
    fault: str = ""  # empty if it passed
    points_a_second: float = 0.0  # that end on equilibria


@functools.cache
def check(trial: str, engine: str, platform: str, place: str, identity: str) -> Check:
    """`trial` is the module to run, which prints a `Check` as JSON.

    `place` picks an OpenCL device, and `identity` names the device and its driver.
    """
    key = f"check {engine} {platform} {identity}"
    if remembered := code_cache.load(key):
        return Check(**remembered[0])
    command = [sys.executable, "-m", trial, engine, platform, place]
    try:
        ended = subprocess.run(command, capture_output=True, text=True, timeout=TIME_LIMIT)
    except subprocess.TimeoutExpired:
        return Check(f"a small sweep did not end within {TIME_LIMIT:.0f} s")
    if ended.returncode:
        last = ended.stderr.strip().rpartition("\n")[2][:300]
        return Check(f"its driver failed ({last or f'exit status {ended.returncode}'})")
    result = Check(**json.loads(ended.stdout.strip().rpartition("\n")[2]))
    if not result.fault:
        code_cache.save(key, asdict(result), b"")
    return result
