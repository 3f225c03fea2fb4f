"""`sweeps run`: from a study file to a folder of results."""

from __future__ import annotations

import argparse
import sys
import time
from pathlib import Path

from sweeps.commands.report import files_for, summary, tables_for
from sweeps.errors import StudyError, printable
from sweeps.running.driver import run_plan
from sweeps.running.plan import Plan
from sweeps.storage.location import Location
from sweeps.study.files import apply_overrides, read_study
from sweeps.study.study import build_study


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", help="a TOML file, or the name of a shipped study")
    parser.add_argument("--out", metavar="DIR", help="default: results/<study name>")
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="e.g. solver.rtol=1e-8"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results")


def execute(options: argparse.Namespace) -> None:
    began = time.perf_counter()
    tables = read_study(options.study)
    try:
        apply_overrides(tables, options.set)
        plan = Plan(build_study(tables))
    except StudyError as error:
        raise StudyError(f"{options.study}: {error}") from None
    for note in plan.notes:
        print(f"Note: {printable(note)}", file=sys.stderr)
    location = Location.of(options.out or f"results/{Path(options.study).stem}")
    dataset = run_plan(plan, location.store, progress=True)
    results = tables_for(dataset)
    written = [location.store]
    for name, content in files_for(dataset, results):
        Path(location.folder, name).write_bytes(content)
        written.append(f"{location.folder}/{name}")
    lines = [
        f"{plan.study.title or options.study}: {plan.study.points:,} point(s)"
        f" in {time.perf_counter() - began:.1f} s on {dataset.attrs['engine']}",
        *summary(dataset, results),
        "Written",
        *(f"  {path}" for path in written),
    ]
    print(printable("\n".join(lines)))
