"""No GPU is needed: any OpenCL driver will do, such as Debian's pocl-opencl-icd."""

import json
import os
import shutil
import signal
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pytest

import sweeps
from support import PAPER_CASES, kernel_of, kinds, run_simd, wait_for
from sweep_kernels.compiler.graph import UNARY
from sweep_kernels.engines import selfcheck
from sweep_kernels.engines.columns import STATE
from sweep_kernels.engines.opencl import devices, engine
from sweep_kernels.engines.opencl.table import DevicePoints
from sweep_kernels.integrate.trajectory import Inputs
from sweep_kernels.structure.field import Evaluation
from sweeps.cli import main
from sweeps.papers.cases import run_case
from sweeps.plan import trial_sweep

if os.environ.get("SWEEPS_NEEDS_OPENCL"):
    assert devices.all_devices()
needs_opencl = pytest.mark.skipif(not devices.all_devices(), reason="there is no OpenCL device")
PRECISIONS = pytest.mark.parametrize("precision", ["float64", "float32"])
PLANE = {"u1": np.linspace(0.8, 2.2, 96), "u2": np.linspace(0.5, 2, 96)}
OPENCL = {"engine": "opencl"}


def on_device(test):
    return needs_opencl(pytest.mark.slow(test))


@pytest.fixture
def device():
    found = devices.devices_on("gpu") or devices.devices_on("cpu")
    found[0].traffic.clear()
    return found[0]


@pytest.mark.parametrize("is_long", [True, False])
@pytest.mark.parametrize("rate", [1e8, 2e11, 1e13])
def test_a_launch_is_bounded_in_time(is_long, rate):
    points, iterations = engine.plan_launches(10**6, 2000, is_long, rate)
    assert 0.09 < points * (iterations if is_long else 1) * 2000 / rate <= 0.1


def test_the_check_tells_a_wrong_period_from_rounding():
    right = trial_sweep._sweep("simd", "cpu", 64, np.array(trial_sweep.CAPACITIES))
    assert set(right.kind) == {1, 2}
    for factor, found in ((1 + 5e-6, []), (1 + 2e-5, ["period"])):
        other = right[np.arange(len(right.kind))]
        other.period *= factor
        assert trial_sweep.differences(other, right) == found


@on_device
def test_every_operation_agrees_with_simd(device):
    def function(x):
        a, b = x
        plain = [getattr(jnp, name)(a) for name in UNARY]
        others = [
            a % b,
            abs(a) ** b,
            jnp.arctan2(a, b),
            jnp.maximum(a, b),
            jnp.minimum(b, a),
            a / b,
        ]
        return jnp.stack(
            [*plain, *others, jnp.where((a < b) ^ ~(a == b) | (a >= 1), jnp.inf, -0.5)]
        )

    x = np.random.default_rng(0).uniform(-2, 2, (2, 100))
    x[0, 0] = x[1, 1] = np.nan
    kernel, host, _ = kernel_of(function, x)
    running = engine.OpenclEngine(None, device.platform)
    with running.table((100,), host.sizes) as table:
        Evaluation(table).x = x
        running.run(kernel, table, DevicePoints(device.upload(np.arange(100, dtype=np.int32)), 100))
        np.testing.assert_allclose(Evaluation(table).value, run_simd(function, x), 1e-12, 1e-15)


@on_device
def test_points_are_made_on_the_device_from_their_axes(device):
    a, b, c = np.meshgrid(np.arange(50.0), np.arange(40.0), np.arange(3.0), indexing="ij")
    rows = np.reshape([a, b, a * 100 + c, 0 * a + np.nan], (4, -1))
    with engine.OpenclEngine(None, device.platform).table(a.shape, {STATE: 4}) as table:
        Inputs(table).start = rows
        assert device.traffic["bytes"] < rows.nbytes / 50
        np.testing.assert_array_equal(Inputs(table).start, rows)


@on_device
@PRECISIONS
def test_the_naji_map_is_that_of_simd_and_little_crosses(precision, device):
    solver = {"precision": precision}
    found = sweeps.sweep("naji", PLANE, solver=solver | OPENCL, output={"chunk_points": 96**2})
    assert found.attrs["engine"] == "opencl"
    assert 100 < device.traffic["bytes"] / 96**2 <= 400
    expected = sweeps.sweep("naji", PLANE, solver=solver)
    assert (found["regime"] != expected["regime"]).sum() <= (precision == "float32") * 9
    assert "DECIDED" in found.sweeps.explain(u1=1.5, u2=1)


@on_device
@PRECISIONS
def test_a_chaos_map_is_that_of_simd(precision):
    axes, solver = {"b1": [2.0, 2.2, 2.31, 3.0], "d1": [0.4, 0.45]}, {"precision": precision}
    found, expected = (
        sweeps.sweep("hastings_powell", axes, solver=solver | each, measure={"lyapunov": 1})
        for each in (OPENCL, {})
    )
    assert set(np.ravel(kinds(found))) == {"equilibrium", "periodic", "chaotic"}
    assert kinds(found) == kinds(expected)
    np.testing.assert_allclose(found["period"], expected["period"], 1e-6)
    np.testing.assert_allclose(found["lyapunov"], expected["lyapunov"], 0.3, 1e-6)


def paper_models():
    cases = [case for case, known in PAPER_CASES.values() if "kind" in known]
    return sorted(
        {case["model"] for case in cases} - {"reaction_diffusion"}
    )  # too large for opencl


@on_device
@pytest.mark.parametrize("model", paper_models())
def test_the_papers_cases_hold_in_both_precisions(model):
    names = {"neutral_cycle": "periodic", "continuum": "equilibrium"}
    for case, known in PAPER_CASES.values():
        for precision in ("float64", "float32") * (case["model"] == model and "kind" in known):
            dataset = run_case(case, solver=OPENCL | {"precision": precision})
            states = dataset["state"].values.tolist()
            assert kinds(dataset) == names.get(known["kind"], known["kind"]), case["id"]
            assert list(dataset["state"][dataset["survives"]]) == known.get("survivors", states)


@on_device
def test_small_memory_short_launches_and_a_second_device_change_nothing(device, monkeypatch):
    def sweep():
        axes, output = {"u1": np.linspace(0.8, 2.2, 40), "u2": [1, 1.5]}, {"chunk_points": 40}
        return sweeps.sweep("naji", axes, solver=OPENCL, output=output)["final"]

    expected, launches = sweep(), device.traffic["launches"]
    second = devices.Device(device.handle, device.place)
    monkeypatch.setattr(devices, "all_devices", lambda: [device, second])
    monkeypatch.setattr(device, "table_bytes", 2**18)
    monkeypatch.setattr(engine, "LAUNCH_SECONDS", 1e-4)
    np.testing.assert_array_equal(sweep(), expected)
    shares = device.traffic["launches"] - launches, second.traffic["launches"]
    assert min(shares) > 0 and sum(shares) > launches


@on_device
def test_a_kernel_that_does_not_flatten_is_run_on_the_host():
    names = [f"x{i}" for i in range(13)]  # too many to unroll their matrices
    equations = {x: f"{x}*(r - {x} - 0.1*{names[i - 1]})" for i, x in enumerate(names)}
    initial = dict(zip(names, np.linspace(0.1, 1, 13)))
    dataset = sweeps.sweep(
        {"equations": equations}, {"r": [1.1, 2.2]}, initial=initial, solver=OPENCL
    )
    np.testing.assert_allclose(dataset["final"], np.outer([1, 2], np.ones(13)))


@on_device
def test_a_device_without_float64_takes_the_steps_in_float32(device, monkeypatch, capsys):
    limited = devices.Device(device.handle, device.place)
    limited.has_float64 = False
    monkeypatch.setattr(devices, "_find", lambda: [limited])
    found = sweeps.sweep("naji", PLANE, solver=OPENCL | {"precision": "float32"})
    assert (found["regime"] == sweeps.sweep("naji", PLANE)["regime"]).mean() >= 0.999
    assert limited.traffic["launches"] and not any("double" in text for text in limited._programs)
    assert sweeps.sweep("naji", solver=OPENCL).attrs["engine"] == "simd"
    assert "has no float64" in capsys.readouterr().err


@on_device
@pytest.mark.parametrize("fault", ["", "a small sweep differs from the CPU's, in kind"])
def test_auto_takes_a_gpu_only_if_it_passes(fault, device, monkeypatch, capsys):
    gpu = devices.Device(device.handle, device.place)
    gpu.platform = "gpu"
    monkeypatch.setattr(devices, "_find", lambda: [gpu])
    monkeypatch.setattr(selfcheck, "check", lambda *_: selfcheck.Check(fault))
    dataset = sweeps.sweep("naji")
    assert (dataset.attrs["engine"], kinds(dataset)) == (
        "simd" if fault else "opencl",
        "equilibrium",
    )
    assert (fault or f"using {gpu.name}, through opencl") in capsys.readouterr().err


@on_device
def test_a_driver_that_fails_its_check_is_reported(monkeypatch):
    monkeypatch.setenv("PYOPENCL_BUILD_OPTIONS", "-Dfloat=nonsense")
    assert (
        "its driver failed"
        in selfcheck.check(trial_sweep.__name__, "opencl", "cpu", "0:0", "with a bad option").fault
    )


@on_device
def test_devices_are_listed_with_a_check_and_a_speed(device, capsys):
    assert main(["devices"]) == 0
    assert f"{device.name}: agrees; " in capsys.readouterr().out


@on_device
def test_an_interrupted_run_is_finished_on_a_cluster(tmp_path):
    study = {"model": {"name": "naji"}, "solver": OPENCL, "output": {"chunk_points": 256}}
    settings = [
        f"{table}.{key}={json.dumps(x)}" for table in study for key, x in study[table].items()
    ]
    settings += ["sweep.u1.points=64", "sweep.u2.points=256"]
    arguments = [
        "run",
        "naji_u1_u2",
        "--out",
        str(tmp_path),
        *(f"--set={each}" for each in settings),
    ]
    with subprocess.Popen([sys.executable, "-m", "sweeps", *arguments]) as process:
        wait_for(lambda: any((tmp_path / "sweep.zarr/kind/c").glob("*/*")), 400)
        process.send_signal(signal.SIGINT)
        assert process.wait(20) == 130
    assert "pending" in np.ravel(kinds(sweeps.open(tmp_path)))
    assert main([*arguments, "--workers", "1"]) == 0
    assert set(np.ravel(kinds(sweeps.open(tmp_path)))) == {"equilibrium"}


@on_device
@pytest.mark.skipif(not shutil.which("oclgrind"), reason="oclgrind is not installed")
def test_a_small_run_is_clean_under_oclgrind(tmp_path):
    script = (
        "import numpy as np\n"
        "from sweeps.plan import trial_sweep\n"
        "from sweep_kernels.engines.opencl.devices import all_devices\n"
        "(device,) = all_devices()\n"
        "outcome = trial_sweep._sweep('opencl', device.platform, 64, np.array([0.2, 1, 3]))\n"
        "print(device.name, outcome.kind)"
    )
    command = ["oclgrind", "--data-races", "--check-api", "--log", tmp_path / "log", sys.executable]
    printed = subprocess.check_output([*command, "-c", script], text=True)
    assert "Oclgrind" in printed and "[1 1 2]" in printed
    assert (tmp_path / "log").read_text() == ""


def test_what_opencl_cannot_take_is_refused_with_the_reason(monkeypatch):
    with pytest.raises(sweeps.StudyError, match="opencl cannot take kvaerno5"):
        sweeps.sweep("naji", solver=OPENCL | {"method": "kvaerno5"})
    monkeypatch.setattr(devices, "_find", list)
    with pytest.raises(sweeps.StudyError, match="OpenCL finds no device here"):
        sweeps.sweep("naji", solver=OPENCL)


@on_device
@pytest.mark.parametrize(
    ("study", "sweep"),
    [
        ("spiking_neuron", {"I": [1, 10]}),
        ("pulsed_harvest", {"T": [2], "h": [0.3, 0.9]}),
        ("ricker_map", {"r": [1.5, 2.3, 3.0]}),
        ("seasonal_epidemic", {"seasonality": [0.05, 0.2]}),
    ],
)
def test_events_maps_and_outputs_agree_with_simd(study, sweep):
    tables = sweeps.read_study(study) | {"sweep": sweep, "continuation": None}
    ours, theirs = (sweeps.sweep(**tables, solver=solver) for solver in (OPENCL, None))
    np.testing.assert_array_equal(ours.regime, theirs.regime)
    for name in {"period", "output_mean"}.intersection(ours):
        np.testing.assert_allclose(ours[name], theirs[name], 1e-6)
