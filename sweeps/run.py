"""`python -m sweeps.run STUDY`, the same as `sweeps run STUDY`."""

import sys

from sweeps.cli import main

if __name__ == "__main__":
    sys.exit(main(["run", *sys.argv[1:]]))
