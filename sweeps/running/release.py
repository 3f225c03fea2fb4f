"""Which code this is, so that a cluster's workers can be held to the driver's."""

from __future__ import annotations

import hashlib
from importlib import metadata
from pathlib import Path

import sweep_kernels


def _digest_of_source() -> str:
    digest = hashlib.sha256()
    for package in (Path(__file__).parents[1], Path(sweep_kernels.__file__).parent):
        for path in sorted(package.rglob("*.py"), key=Path.as_posix):
            if not any(part.startswith(".") for part in path.relative_to(package).parts):
                digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:8]


_SOURCE = _digest_of_source()  # now, since the files can be upgraded under a running worker


def this_release() -> str:
    return f"{metadata.version('ode-sweeps')} (source {_SOURCE})"
