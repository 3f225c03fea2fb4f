"""No GPU is needed: programs are lowered for one, and run on several host devices."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import sweeps
from sweep_kernels.compiler.native import Target, host
from sweep_kernels.engines import simd, xla
from sweep_kernels.engines.engine import HostEngine
from sweep_kernels.integrate.trajectory import Trajectory
from sweep_kernels.orbits.advance import Leg

PLANE = {"u1": np.linspace(0.8, 2.2, 64), "u2": np.linspace(0.5, 2, 64)}
AVX2 = Target("x86_64-unknown-linux-gnu", "haswell", "+avx,+avx2,+fma,-avx512f")
OTHERS = (
    Target("aarch64-unknown-linux-gnu", "neoverse-n1", "+neon"),
    Target("x86_64-unknown-linux-gnu", "skylake-avx512", "+avx,+avx512f"),
)


def kernels_of(*arguments, **tables):
    """Each kernel that a real sweep runs, with a copy of what it was first given."""
    seen, run = {}, HostEngine.run

    def record(self, kernel, table, points=None):
        points = np.arange(table.size) if points is None else points
        if len(points) and (kernel.name, kernel.bits) not in seen:
            seen[kernel.name, kernel.bits] = kernel, table.copy_of(points[:37])
        run(self, kernel, table, points)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(HostEngine, "run", record)
        sweeps.sweep(*arguments, **tables)
    return list(seen.values())


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_the_programs_of_a_sweep_lower_for_cuda_with_no_host_callback(precision):
    axes = {"K": [1, 15], "N": [1]}
    kernels = kernels_of("rosenzweig_macarthur", axes, solver={"precision": precision})
    assert int(precision[-2:]) in {kernel.bits for kernel, _ in kernels}
    for kernel, table in kernels:
        if precision == "float64" or kernel.bits == 32:
            text = xla.XlaKernel(kernel, table.sizes, "cpu").lower("cuda").as_text()
            assert "callback" not in text
            assert kernel.bits == 64 or "xf64>" not in text


def test_a_gpu_batch_follows_its_memory():
    small, large = (xla.lane_counts("gpu", gigabytes * 2**30, 800) for gigabytes in (1, 80))
    assert small[-1] < large[-1]
    assert small[-1] * xla.POINTS_PER_LANE * 800 < 2**30 / 8


@pytest.mark.slow
def test_several_devices_give_the_results_of_one(tmp_path):
    script = (
        "import sys, numpy as np, sweeps\n"
        "from sweep_kernels.engines import xla\n"
        "dataset = sweeps.sweep('verhulst', {'K': np.linspace(1, 9, 64), 'x': [1, 2]},"
        " solver={'engine': 'xla', 'until': 30}, output={'chunk_points': 16})\n"
        "np.save(sys.argv[1], dataset['final'])\n"
        "print(len(xla._last_used))"
    )
    environment = {**os.environ, "XLA_FLAGS": "--xla_force_host_platform_device_count=4"}
    command = [sys.executable, "-c", script, tmp_path / "final.npy"]
    assert subprocess.check_output(command, env=environment, text=True).strip() == "4"
    axes = {"K": np.linspace(1, 9, 64), "x": [1, 2]}
    on_one = sweeps.sweep("verhulst", axes, solver={"engine": "xla", "until": 30})
    np.testing.assert_array_equal(np.load(tmp_path / "final.npy"), on_one["final"])


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="there is a GPU")
def test_asking_for_a_missing_gpu_is_a_clear_error():
    with pytest.raises(sweeps.StudyError, match="JAX finds no GPU"):
        sweeps.sweep("naji", solver={"device": "gpu"})


@pytest.mark.parametrize("engine", ["simd", pytest.param("xla", marks=pytest.mark.slow)])
def test_single_precision_gives_the_same_map(engine):
    single = sweeps.sweep("naji", PLANE, solver={"precision": "float32", "engine": engine})
    assert (single["regime"] == sweeps.sweep("naji", PLANE)["regime"]).mean() >= 0.999


@pytest.fixture(scope="module")
def stepping():
    return next(each for each in kernels_of("naji", PLANE) if "advance_in" in each[0].name)


@pytest.mark.skipif("+avx2" not in host().features.split(","), reason="this CPU has no AVX2")
def test_avx2_code_agrees_with_the_host_and_with_sse(stepping):
    kernel, table = stepping
    results = []
    for target in (host(), AVX2, Target(AVX2.triple, "nehalem", "+sse4.2")):
        copy = table.copy_of(np.arange(table.size))
        Leg(copy).end_time = 5.0
        simd.SimdKernel(kernel, copy.sizes, target, None)(copy, np.arange(copy.size))
        results.append(Trajectory(copy).y)
    assert np.abs(results[0] - Trajectory(table).y).min() > 1e-3
    np.testing.assert_allclose(results[1:], [results[0]] * 2, atol=1e-7)


@pytest.mark.parametrize(
    ("target", "machine"), [*zip(OTHERS, (183, 62))], ids=["aarch64", "avx512"]
)
def test_code_for_other_cpus_compiles(stepping, target, machine):
    _, code = simd.compile_kernel(stepping[0], stepping[1].sizes, target)
    assert (code[:4], code[18]) == (b"\x7fELF", machine)
