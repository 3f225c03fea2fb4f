"""The `sweeps` command. Exit status: 0 done, 2 bad input, 130 interrupted, 1 anything else."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence

from sweeps.commands import models, papers, run, studies
from sweeps.errors import StudyError, printable

COMMANDS = {"run": run, "studies": studies, "models": models, "papers": papers}


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="sweeps", description=sys.modules["sweeps"].__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in COMMANDS.items():
        purpose = (module.__doc__ or "").partition(": ")[2]
        module.add_arguments(commands.add_parser(name, help=purpose, description=purpose))
    options = parser.parse_args(arguments)
    try:
        COMMANDS[options.command].execute(options)
    except StudyError as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    return 0
