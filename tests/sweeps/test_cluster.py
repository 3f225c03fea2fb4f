"""A real scheduler with worker processes, and an S3 server, all on loopback."""

import os
import signal
import threading
import time

import numpy as np
import pytest

import sweeps
from sweeps.cli import main

distributed = pytest.importorskip("distributed")
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("cluster")]
STUDY = {"sweep": {"K": np.linspace(1, 9, 60), "r": [1, 2]}, "output": {"chunk_points": 2}}


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_a_model_file_and_its_helper_reach_the_workers(client, tmp_path):
    (tmp_path / "my_helper.py").write_text(
        "import jax.numpy as jnp\nTENTH = jnp.array(0.1)\ndef limit(p):\n    return TENTH * p.K\n"
    )
    (tmp_path / "model.py").write_text(
        "import my_helper\ndef f(t, y, p):\n    return my_helper.limit(p) - y\n"
    )
    (tmp_path / "study.toml").write_text(
        '[model]\nfunction = "model.py:f"\nstates = ["x"]\n[initial]\nx = 1\n[sweep]\nK = [1, 2]'
    )
    where = ["--scheduler", client.scheduler.address, "--out", str(tmp_path / "out")]
    assert main(["run", str(tmp_path / "study.toml"), *where]) == 0
    np.testing.assert_allclose(sweeps.open(tmp_path / "out")["final"][:, 0], [0.1, 0.2], rtol=1e-14)


def test_a_chunk_that_keeps_failing_is_reported_and_the_others_are_kept(client, tmp_path):
    def break_one_chunk():
        from sweeps.plan.plan import Plan

        compute = Plan.compute
        Plan.compute = lambda self, region: (
            1 / 0 if region[0].start == 77 else compute(self, region)
        )

    client.run(break_one_chunk)
    with pytest.raises(sweeps.RunError, match="chunk 1 keeps failing: ZeroDivisionError"):
        axis = {"K": np.linspace(1, 2, 231)}
        sweeps.sweep("verhulst", axis, output={"chunk_points": 77}, store=tmp_path, client=client)
    assert (sweeps.open(tmp_path)["kind"] == 0).sum() == 77


def test_a_killed_worker_loses_nothing(client, tmp_path):
    victim = next(iter(client.run(os.getpid).values()))

    def kill_when_under_way():
        while len(list(tmp_path.glob("sweep.zarr/kind/c/*"))) < 3:
            time.sleep(0.01)
        os.kill(victim, signal.SIGKILL)

    threading.Thread(target=kill_when_under_way, daemon=True).start()
    dataset = sweeps.sweep("verhulst", **STUDY, store=tmp_path, client=client)
    assert victim not in client.run(os.getpid).values()
    assert dataset.equals(sweeps.sweep("verhulst", STUDY["sweep"]))


@pytest.mark.parametrize("workers", [[], ["--workers", "2"]])
def test_results_go_to_s3_and_resume_there(workers, monkeypatch, capsys):
    import fsspec
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    try:
        monkeypatch.setenv("AWS_ENDPOINT_URL", "http://{}:{}".format(*server.get_host_and_port()))
        monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
            monkeypatch.setenv(name, "testing")
        fsspec.get_filesystem_class("s3").clear_instance_cache()
        files, bucket = fsspec.filesystem("s3", use_listings_cache=False), f"bucket{len(workers)}"
        files.mkdir(bucket)
        arguments = [
            "run",
            "naji_u2",
            "--set",
            "sweep.u2.points=21",
            "--out",
            f"s3://{bucket}/u2",
            *workers,
        ]
        assert main(arguments) == 0
        files.pipe_file(f"{bucket}/u2/sweep.zarr/final/c/0/0", b"cut")
        assert main(arguments) == 0
        assert "Continuing" in capsys.readouterr().err
        assert sweeps.open(f"s3://{bucket}/u2")["final"].notnull().all()
        assert files.cat_file(f"{bucket}/u2/diagram.png").startswith(b"\x89PNG")
    finally:
        server.stop()
