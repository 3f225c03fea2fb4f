"""Keep compiled kernels on disk, so that a second run neither traces nor compiles."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import json
import os
import stat
import sys
import tempfile
from importlib import metadata
from pathlib import Path
from typing import Any

import platformdirs

MAX_ENTRIES = 2000


def _is_private(status: os.stat_result) -> bool:
    """Whether only this user can change it. Windows has no such bits, and private user folders."""
    if os.name != "posix":
        return True
    return status.st_uid in (os.geteuid(), 0) and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _folder() -> Path | None:
    """Machine code is run from it, so it is not used if others could put theirs there."""
    chosen = os.environ.get("SWEEPS_CACHE")
    if chosen == "":
        return None
    folder = Path(chosen) if chosen else platformdirs.user_cache_path("ode-sweeps")
    with contextlib.suppress(OSError):
        if not _is_private(folder.stat()):
            _say_unused(folder)
            return None
    return folder


@functools.cache
def _say_unused(folder: Path) -> None:
    print(
        f"Note: others can write to {str(folder)!r}, so kernels are not cached there. Let only"
        " yourself write to it, or name another folder in SWEEPS_CACHE",
        file=sys.stderr,
    )


def _checksum(key: str, payload: bytes) -> bytes:
    """With the name, so that one entry cannot be renamed into another."""
    return hashlib.sha256(_name(key).encode() + payload).digest()


@functools.cache
def _toolchain() -> bytes:
    """Changes whenever this package or a library that shapes its code does."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    for library in ("jax", "diffrax", "llvmlite"):
        digest.update(metadata.version(library).encode())
    return digest.digest()


def _name(key: str) -> str:
    return hashlib.sha256(_toolchain() + key.encode()).hexdigest() + ".kernel"


def load(key: str) -> tuple[dict[str, Any], bytes] | None:
    """The description and code saved under `key`, if they are there and whole."""
    folder = _folder()
    if folder is None:
        return None
    try:
        with (folder / _name(key)).open("rb") as file:
            # Of the open file, since the folder may have been swapped after it was checked
            content = file.read() if _is_private(os.fstat(file.fileno())) else b""
    except OSError:
        return None
    checksum = content[:32]
    payload = content[32:]
    if _checksum(key, payload) != checksum:
        return None
    description, _, code = payload.partition(b"\n")
    return json.loads(description), code


def save(key: str, description: dict[str, Any], code: bytes) -> None:
    folder = _folder()
    if folder is None:
        return
    payload = json.dumps(description).encode() + b"\n" + code
    with contextlib.suppress(OSError):  # a cache that cannot be written only costs time
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        with tempfile.NamedTemporaryFile(dir=folder, suffix=".kernel", delete=False) as file:
            file.write(_checksum(key, payload) + payload)
        os.replace(file.name, folder / _name(key))
        entries = list(folder.glob("*.kernel"))
        if len(entries) > MAX_ENTRIES:
            for old in sorted(entries, key=os.path.getmtime)[: MAX_ENTRIES // 4]:
                old.unlink()
