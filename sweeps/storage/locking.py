"""One run at a time in a folder. A lock dies with its run, so none is ever removed by hand."""

from __future__ import annotations

import contextlib
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from typing import Any

import filelock

from sweeps.errors import StudyError
from sweeps.storage.location import Location

RENEWAL = 10.0  # seconds
EXPIRY = 60.0


def _lock_path(location: Location) -> str:
    return f"{location.folder}/.{os.path.basename(location.store)}.lock"


def _busy(location: Location) -> StudyError:
    return StudyError(f"{location.folder}: another run is writing here; wait for it, or stop it")


@contextlib.contextmanager
def locked(location: Location) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        try:
            if location.is_local:
                os.makedirs(location.folder, exist_ok=True)
                stack.enter_context(filelock.FileLock(_lock_path(location), timeout=0, mode=0o666))
            else:
                stack.enter_context(_leased(location))
        except filelock.Timeout:
            raise _busy(location) from None
        except StudyError:
            raise
        except Exception as error:  # each remote file system has errors of its own
            cause = (
                "it is a file"
                if isinstance(error, FileExistsError)
                else getattr(error, "strerror", None)
            )
            raise StudyError(f"{location.folder}: cannot be written to: {cause or error}") from None
        yield


def _is_alive(lease: dict[str, Any]) -> bool:
    if time.time() - lease["renewed"] > EXPIRY:
        return False
    if lease["host"] == socket.gethostname() and os.name == "posix":
        try:
            os.kill(lease["pid"], 0)
        except OSError as error:
            return isinstance(error, PermissionError)
    return True


@contextlib.contextmanager
def _leased(location: Location) -> Iterator[None]:
    """Object stores have no locks, so a run keeps renewing a note that says it lives."""
    files, path, released = location.filesystem, _lock_path(location), threading.Event()
    mine = {"host": socket.gethostname(), "pid": os.getpid(), "token": uuid.uuid4().hex}

    def renew() -> None:
        files.pipe_file(path, json.dumps(mine | {"renewed": time.time()}).encode())

    def keep_renewing() -> None:
        while not released.wait(RENEWAL):
            with contextlib.suppress(OSError):
                renew()

    if files.exists(path) and _is_alive(json.loads(files.cat_file(path))):
        raise _busy(location)
    renew()
    time.sleep(0.2)  # of two runs that start together, the later writer stays
    if json.loads(files.cat_file(path))["token"] != mine["token"]:
        raise _busy(location)
    renewer = threading.Thread(target=keep_renewing, daemon=True)
    renewer.start()
    try:
        yield
    finally:
        released.set()
        renewer.join()
        with contextlib.suppress(OSError):
            files.rm_file(path)
