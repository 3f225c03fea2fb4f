"""An S3 server on loopback, whose port can be closed and opened again."""

import json
import logging
import threading
import time
import uuid

import numpy as np
import pytest
from zarr.core.sync import sync

import sweeps
from support import wait_for
from sweeps.cli import main
from sweeps.plan.plan import Plan
from sweeps.storage import locking, outages
from sweeps.storage.location import Location

moto_server, fsspec = pytest.importorskip("moto.server"), pytest.importorskip("fsspec")
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("s3")]
AXIS, LEASE = {"K": np.arange(1.0, 9)}, ".sweep.zarr.lock"


class Server:
    def __init__(self):
        self.port = 0
        self.start()

    def start(self):
        self.running = moto_server.ThreadedMotoServer("127.0.0.1", self.port, verbose=False)
        self.running.start()
        self.port = self.running.get_host_and_port()[1]

    def stop(self):
        self.running.stop()
        self.running._server.server_close()


@pytest.fixture
def server(monkeypatch):
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = Server()
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.port}")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")  # so that our own patience is what is tested
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.setenv(name, "testing")
    fsspec.get_filesystem_class("s3").clear_instance_cache()
    server.files = fsspec.filesystem("s3", use_listings_cache=False)
    server.files.mkdir(bucket := uuid.uuid4().hex)
    server.folder = f"s3://{bucket}/results"
    yield server
    server.stop()


def run(server, rate="K - x", **more):
    tables = {"initial": {"x": 1}, "output": {"chunk_points": 2}, "threads": 1}
    return sweeps.sweep({"equations": {"x": rate}}, AXIS, store=server.folder, **tables, **more)


def at_the_second_chunk(monkeypatch, action):
    compute, actions = Plan.compute, [action]

    def interrupted(plan, region):
        if region[0].start == 2 and actions:
            actions.pop()()
        return compute(plan, region)

    monkeypatch.setattr(Plan, "compute", interrupted)


def let_the_lease_lapse(server):
    lease = json.loads(server.files.cat_file(f"{server.folder}/{LEASE}"))
    server.files.pipe_file(f"{server.folder}/{LEASE}", json.dumps(lease | {"renewed": 0}).encode())


@pytest.mark.parametrize("workers", [[], ["--workers", "2"]])
def test_results_go_to_s3_and_resume_there(workers, server, capsys):
    arguments = ["run", "naji_u2", "--set", "sweep.u2.points=21", "--out", server.folder, *workers]
    assert main(arguments) == 0
    server.files.pipe_file(f"{server.folder}/sweep.zarr/final/c/0/0", b"cut")
    assert main(arguments) == 0
    assert "Continuing" in capsys.readouterr().err
    assert sweeps.open(server.folder)["final"].notnull().all()
    assert server.files.cat_file(f"{server.folder}/diagram.png").startswith(b"\x89PNG")
    assert not server.files.exists(f"{server.folder}/{LEASE}")


def test_a_run_that_wakes_after_another_has_finished_changes_nothing(server, monkeypatch):
    successor = threading.Thread(target=run, args=(server, "2*K - x"), kwargs={"overwrite": True})

    def take_over():
        let_the_lease_lapse(server)
        successor.start()
        successor.join()

    monkeypatch.setattr(locking, "RENEWAL", 1000)
    at_the_second_chunk(monkeypatch, take_over)
    with pytest.raises(sweeps.RunError, match="another run has taken it over"):
        run(server)
    successor.join()
    dataset = sweeps.open(server.folder)
    assert dataset.attrs["complete"]
    np.testing.assert_allclose(dataset["final"][:, 0], 2 * AXIS["K"])


@pytest.mark.parametrize("before", [None, b"older"])
@pytest.mark.parametrize("content", [b"stale", None])
def test_a_writer_suspended_after_its_check_changes_nothing(server, before, content):
    path, location, checks = f"{server.folder}/a", Location.of(server.folder), []
    if before:
        server.files.pipe_file(path, before)

    async def pass_once():
        if checks:
            raise sweeps.RunError("lost")
        checks.append(server.files.pipe_file(path, b"the successor's"))

    if before or content:
        with pytest.raises(sweeps.RunError, match="lost"):
            sync(location.files.change("a", content, pass_once))
    else:
        sync(location.files.change("a", content, pass_once))
    assert server.files.cat_file(path) == b"the successor's"


def test_nobody_renews_or_deletes_the_lease_of_another(server, monkeypatch):
    monkeypatch.setattr(locking, "RENEWAL", 0.1)
    theirs = json.dumps({"host": "other", "pid": 1, "token": "x", "renewed": time.time()}).encode()
    with locking.locked(Location.of(server.folder)):
        server.files.pipe_file(f"{server.folder}/{LEASE}", theirs)
        time.sleep(0.5)
    assert server.files.cat_file(f"{server.folder}/{LEASE}") == theirs
    with pytest.raises(sweeps.StudyError, match="another run is writing"):
        run(server)


def test_a_short_outage_is_ridden_out(server, monkeypatch, capsys):
    def outage():
        server.stop()
        threading.Timer(3, server.start).start()

    at_the_second_chunk(monkeypatch, outage)
    np.testing.assert_allclose(run(server)["final"][:, 0], AXIS["K"])
    assert "does not answer; trying" in capsys.readouterr().err


def test_the_lease_is_renewed_again_after_any_outage(server, monkeypatch):
    monkeypatch.setattr(locking, "RENEWAL", 0.1)
    monkeypatch.setattr(outages, "PATIENCE", 0.5)
    with locking.locked(Location.of(server.folder)):
        server.stop()
        time.sleep(2)
        server.start()
        back, path = time.time(), f"{server.folder}/{LEASE}"
        wait_for(lambda: json.loads(server.files.cat_file(path))["renewed"] > back, 20)


def test_a_long_outage_stops_the_run_with_nothing_lost(server, monkeypatch, computed):
    at_the_second_chunk(monkeypatch, server.stop)
    with monkeypatch.context() as patch:
        patch.setattr(outages, "PATIENCE", 3)
        with pytest.raises(sweeps.RunError, match=r"(?s)cannot be reached.*continues the run"):
            run(server)
    server.start()
    let_the_lease_lapse(server)
    computed.clear()
    np.testing.assert_allclose(run(server)["final"][:, 0], AXIS["K"])
    assert len(computed) == 3


def test_a_bucket_that_is_not_there_is_a_plain_error(server, capsys):
    assert main(["run", "naji_u2", "--out", "s3://absent/results"]) == 2
    assert "The specified bucket does not exist" in capsys.readouterr().err
