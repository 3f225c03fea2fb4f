"""One run at a time in a folder. A lock dies with its run, so none is ever removed by hand.

The run that holds a folder leaves a note there with a token of its own. Its writers, on whatever
machine, read that note before each change. On a disk, a lock of the operating system says that the
run lives. Object stores have no locks, so there the note is a lease, which the run keeps renewing.
"""

from __future__ import annotations

import contextlib
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import filelock
from zarr.core.sync import sync

from sweep_kernels.engines.stopping import StoppedError, stoppable
from sweeps.errors import LostFolderError, RunError, StudyError
from sweeps.storage.files import Check, RemoteFiles
from sweeps.storage.location import Location

# In seconds
RENEWAL, EXPIRY = 10.0, 60.0
SETTLING = 0.2  # where writes are not conditional, the later of two runs that start together stays
RELEASE = 1.5  # a lease that cannot be removed so soon is left to lapse


@dataclass(frozen=True)
class Claim:
    """The right to write to a folder."""

    location: Location
    token: str

    @property
    def zarr(self) -> Any:
        if isinstance(files := self.location.files, RemoteFiles):
            files.connection.answers += 1  # to the run that made the claim
        return self.location.writable(self.verify)

    @property
    def _note(self) -> str:
        return f".{self.location.store_name}.{'run' if self.location.is_local else 'lock'}"

    async def _holder(self) -> dict[str, Any]:
        with contextlib.suppress(ValueError):
            note = json.loads(await self.location.files.read(self._note) or b"")
            return note if isinstance(note, dict) else {}
        return {}

    async def verify(self) -> None:
        if (await self._holder()).get("token") != self.token:
            raise LostFolderError(
                f"{self.location.folder}: another run has taken it over, so this one has stopped"
                " and left it alone"
            )

    async def _require_free(self) -> None:
        holder = await self._holder()
        if not self.location.is_local and holder.get("token") != self.token and _is_alive(holder):
            raise _busy(self.location)

    def write(self, name: str, content: bytes | None) -> None:
        """A file beside the store; None removes it."""
        sync(self.location.files.change(name, content, self.verify))

    def _sign(self, check: Check) -> None:
        note = {"host": socket.gethostname(), "pid": os.getpid(), "renewed": time.time()}
        content = json.dumps(note | {"token": self.token}).encode()
        sync(self.location.files.change(self._note, content, check))

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        self._sign(self._require_free)
        try:
            yield
        finally:
            with contextlib.suppress(OSError, RunError):
                sync(self.location.files.change(self._note, None, self.verify), timeout=RELEASE)

    @contextlib.contextmanager
    def renewed(self) -> Iterator[None]:
        released = threading.Event()

        def keep_renewing() -> None:
            with contextlib.suppress(LostFolderError, StoppedError):
                while not released.wait(RENEWAL):
                    try:
                        stoppable(released, self._sign, self.verify)
                    except LostFolderError:
                        raise
                    except (OSError, RunError):
                        pass  # the run's own writes will meet the fault, if it lasts

        time.sleep(SETTLING)
        sync(self._require_free())
        renewer = threading.Thread(target=keep_renewing, daemon=True)
        renewer.start()
        try:
            yield
        finally:
            released.set()
            renewer.join(RELEASE)


def _busy(location: Location) -> StudyError:
    return StudyError(f"{location.folder}: another run is writing here; wait for it, or stop it")


@contextlib.contextmanager
def locked(location: Location) -> Iterator[Claim]:
    claim = Claim(location, uuid.uuid4().hex)
    with contextlib.ExitStack() as stack:
        try:
            if location.is_local:
                os.makedirs(location.folder, exist_ok=True)
                path = f"{location.folder}/.{location.store_name}.lock"
                stack.enter_context(filelock.FileLock(path, timeout=0, mode=0o666))
            stack.enter_context(claim.held())
            if not location.is_local:
                stack.enter_context(claim.renewed())
        except filelock.Timeout:
            raise _busy(location) from None
        except (OSError, RunError) as error:
            cause = getattr(error, "strerror", None) or error.__cause__ or error
            cause = "it is a file" if isinstance(error, FileExistsError) else cause
            raise StudyError(f"{location.folder}: cannot be written to: {cause}") from None
        yield claim


def _is_alive(lease: dict[str, Any]) -> bool:
    if time.time() - lease.get("renewed", 0) > EXPIRY:
        return False
    if lease["host"] == socket.gethostname() and os.name == "posix":
        try:
            os.kill(lease["pid"], 0)
        except OSError as error:
            return isinstance(error, PermissionError)
    return True
