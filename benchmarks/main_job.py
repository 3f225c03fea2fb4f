"""The million-point Naji map against plain `jit(vmap(diffeqsolve))`, on the same cores."""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

import sweeps
from sweeps.models.builtin import BUILT_IN
from sweeps.running.workers import usable_cores

NAJI = BUILT_IN["naji"].model


def plain_diffrax_rate():
    def solve(u):
        p = SimpleNamespace(**{**NAJI.parameters, "u1": u[0], "u2": u[1]})
        return diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, y, _: NAJI.field(t, y, p)),
            diffrax.Tsit5(),
            *(0.0, 1000.0, None, jnp.array(list(NAJI.initial.values()))),
            stepsize_controller=diffrax.PIDController(rtol=1e-6, atol=1e-9),
        ).ys[0]

    batched = jax.jit(jax.vmap(solve))

    def run(batch):
        with jax.enable_x64(True):
            return np.asarray(batched(batch))

    points = np.random.default_rng(0).uniform([0.8, 0.5], [2.2, 2], (8192, 2))
    rates = []
    for size in (128, 512, 2048):
        run(points[:size])
        began = time.perf_counter()
        with ThreadPoolExecutor(usable_cores()) as pool:
            list(pool.map(run, points.reshape(-1, size, 2)))
        rates.append(len(points) / (time.perf_counter() - began))
    return max(rates)


def main():
    plain = plain_diffrax_rate()
    study = sweeps.read_study("naji_u1_u2")
    study["solver"] = {"until": 1000, "coordinates": "linear", "atol": 1e-9}
    sweeps.sweep(**{**study, "sweep": {"u1": [1], "u2": [1]}})
    began = time.perf_counter()
    points = sweeps.sweep(**study)["kind"].size
    print(f"simd: {points / (time.perf_counter() - began) / plain:.1f} x {plain:.0f}/s")
    with tempfile.TemporaryDirectory() as folder:
        for label in ("first", "second"):
            command = [sys.executable, "-m", "sweeps.run", "naji_u1_u2", "--out", label]
            began = time.perf_counter()
            environment = {**os.environ, "SWEEPS_CACHE": folder}
            subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
            print(f"whole command, {label}: {points / plain / (time.perf_counter() - began):.1f} x")


if __name__ == "__main__":
    main()
