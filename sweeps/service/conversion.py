"""Convert an uploaded model file, in a process of its own: libsbml may end one on a bad file."""

from __future__ import annotations

import os
import re
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

from sweeps.errors import StudyError
from sweeps.models.files.reading import is_model_file
from sweeps.service.inspectors import BusyError

SECONDS = 60
_running = threading.BoundedSemaphore(2)


def converted(name: str, content: bytes) -> str:
    """The text of a study."""
    name = re.sub(r"[^\w.]", "_", name, flags=re.ASCII).lstrip(".")[-100:] or "model"
    name += "" if is_model_file(name) else ".ode"  # so that it can be nothing that Python loads
    if not _running.acquire(blocking=False):
        raise BusyError("other files are being converted; try again in a moment")
    try:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, name).write_bytes(content)
            # -P keeps the upload's folder off the path of modules.
            done = subprocess.run(
                [sys.executable, "-P", "-m", "sweeps", "convert", name],
                cwd=folder,
                env={**os.environ, "PYTHONIOENCODING": "utf-8"},
                capture_output=True,
                encoding="utf-8",
                errors="replace",
                timeout=SECONDS,
            )
    except subprocess.TimeoutExpired:
        raise StudyError(f"{name}: takes longer to read than the limit of {SECONDS} s") from None
    finally:
        _running.release()
    if done.returncode:
        cause = done.stderr.partition("error: ")[2].strip() if done.returncode == 2 else ""
        raise StudyError(cause or f"{name}: could not be read")
    return done.stdout
