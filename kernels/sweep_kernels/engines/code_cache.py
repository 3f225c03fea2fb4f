"""Keep compiled kernels on disk, so that a second run neither traces nor compiles."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import json
import os
import tempfile
from importlib import metadata
from pathlib import Path
from typing import Any

import platformdirs

MAX_ENTRIES = 2000


def _folder() -> Path | None:
    chosen = os.environ.get("SWEEPS_CACHE")
    if chosen is None:
        return platformdirs.user_cache_path("ode-sweeps")
    return Path(chosen) if chosen else None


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
        content = (folder / _name(key)).read_bytes()
    except OSError:
        return None
    checksum, payload = content[:32], content[32:]
    if hashlib.sha256(payload).digest() != checksum:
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
            file.write(hashlib.sha256(payload).digest() + payload)
        os.replace(file.name, folder / _name(key))
        entries = list(folder.glob("*.kernel"))
        if len(entries) > MAX_ENTRIES:
            for old in sorted(entries, key=os.path.getmtime)[: MAX_ENTRIES // 4]:
                old.unlink()
