"""`sweeps run` for the service: it stops when its input closes, so it never outlives the server."""

import os
import signal
import sys
import threading

from sweeps.cli import run_and_exit


def _stop_with_the_server() -> None:
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    threading.Thread(target=_stop_with_the_server, daemon=True).start()
    run_and_exit(["run", *sys.argv[1:]])
