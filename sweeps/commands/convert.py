"""`sweeps convert`: print an XPPAUT or SBML file as a study."""

from __future__ import annotations

import argparse
import sys

from sweeps.errors import printable
from sweeps.models.files.reading import read_model_file
from sweeps.study.writing import draft_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="an .ode, .xml or .sbml file")
    parser.add_argument("submodels", nargs="*", help="other SBML files that it may draw on")


def execute(options: argparse.Namespace) -> None:
    draft = read_model_file(options.file, options.submodels)
    for note in draft.notes:
        print(f"Note: {printable(note)}", file=sys.stderr)
    print(draft_text(draft))
