"""`sweeps studies`: list the shipped studies, or print one to start from."""

from __future__ import annotations

import argparse

from sweeps.errors import unknown
from sweeps.study.files import read_study, shipped_studies


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", help="print this study")


def execute(options: argparse.Namespace) -> None:
    shipped = shipped_studies()
    if options.name is None:
        width = max(map(len, shipped))
        for name, path in shipped.items():
            print(f"{name:{width}}  {read_study(path)['title']}")
    elif options.name in shipped:
        print(shipped[options.name].read_text(encoding="utf-8"), end="")
    else:
        raise unknown("studies", "study", options.name, shipped)
