"""`python -m sweeps.run STUDY`, the same as `sweeps run STUDY`."""

import sys

from sweeps.cli import run_and_exit

if __name__ == "__main__":
    run_and_exit(["run", *sys.argv[1:]])
