"""What a finished run leaves for people: tables, figures and a short summary."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep_kernels.outcome import Kind
from sweep_kernels.reasons import Reason
from sweeps.analysis.shares import count_saddles, regime_shares
from sweeps.analysis.unanswered import count_reasons
from sweeps.bifurcations.families import has_equilibria_to_list
from sweeps.commands.tipping_report import hysteresis_table, tipping_summary
from sweeps.layout.regimes import Regimes, has_attractor
from sweeps.layout.variables import (
    BORDERS,
    EDGE_STATES,
    HYSTERESIS,
    MODE,
    OF_OUTPUTS,
    OUTPUT,
    POSITION,
)
from sweeps.storage.companion import plan_of
from sweeps.storage.reading import (
    parameter_axes,
    point_dimensions,
    spatial_mean,
    start_dimensions,
    study_of,
)

MAX_ROWS = 12


def tables_for(dataset: xr.Dataset) -> dict[str, pd.DataFrame]:
    tables = {}
    if "transitions" in dataset.attrs:
        tables["transitions"] = dataset.sweeps.transitions()
    if start_dimensions(dataset) and dataset["regime"].attrs["flag_values"] != [Kind.STOPPED]:
        tables["basins"] = dataset.sweeps.basins()
        tables["basin_entropy"] = dataset.sweeps.basin_entropy()
    plan = plan_of(dataset)
    is_one_model = point_dimensions(dataset) == start_dimensions(dataset)
    if has_equilibria_to_list(plan) and (
        plan.study.continuation or (is_one_model and not plan.question.until)
    ):
        tables["equilibria"] = dataset.sweeps.equilibria()
    if plan.study.continuation:
        tables["bifurcations"] = dataset.sweeps.bifurcations()
    groups = dataset.attrs.get("groups", "").split()
    if HYSTERESIS in groups:
        tables[HYSTERESIS] = hysteresis_table(dataset.sweeps.hysteresis())
    if BORDERS in groups:
        tables[BORDERS] = dataset.sweeps.borders()
    if EDGE_STATES in groups and len(edges := dataset.sweeps.edge_states()):
        tables[EDGE_STATES] = edges
    if answers := dataset.sweeps.check():
        rows = [(name, each.holds, each.text) for name, each in answers.items()]
        tables["checks"] = pd.DataFrame(rows, columns=["check", "holds", "evidence"])
    return tables


def files_for(
    dataset: xr.Dataset, tables: dict[str, pd.DataFrame], left_out: list[str]
) -> Iterator[tuple[str, bytes]]:
    from sweeps.figures.choice import render_all  # matplotlib is slow to import

    for name, table in tables.items():
        yield f"{name}.csv", table.to_csv(index=False, float_format="%.12g").encode()
    yield from render_all(dataset, left_out)


def _section(heading: str, rows: list[str], most: int = MAX_ROWS) -> list[str]:
    if len(rows) > most + 1:
        rows = [*rows[:most], f"and {len(rows) - most:,} more"]
    return [heading, *(f"  {row}" for row in rows)] if rows else []


def _one_point(point: xr.Dataset) -> list[str]:
    names = ("minimum", "mean", "maximum") if has_attractor(point["kind"]) else ()
    names = names if point["kind"] != Kind.EQUILIBRIUM else ()
    heading = " " * 9 + " ".join(f"{name:>13}" for name in point["state"].values[:8])
    return [heading] * ("final" in point) + [
        f"{name:9}" + " ".join(f"{x:13.7g}" for x in values.values.ravel()[:8])
        for name in (*(names or ["final"]), "period", "lyapunov")
        if name in point and (values := spatial_mean(point[name])).notnull().any()
    ]


def _outputs(point: xr.Dataset) -> list[str]:
    if OUTPUT not in point.dims or "output_final" not in point:
        return []
    own = {name: name.removeprefix("output_") for name in OF_OUTPUTS if name in point}
    return _one_point(point[["kind", *own]].rename({**own, OUTPUT: "state"}))


def _equilibria(table: pd.DataFrame) -> list[str]:
    last = "center_dim" if table["center_dim"].any() else "unstable_dim"
    shown = table.loc[:, :last].sort_values("unstable_dim", kind="stable")
    rows = shown.to_string(index=False, max_cols=12, float_format="{:.6g}".format).splitlines()
    heading = f"Equilibria: {len(table)} found. {table.attrs['note']}"
    return _section(heading, rows, most=40) if len(table) else [heading]


def _bifurcations(table: pd.DataFrame, branches: xr.Dataset) -> list[str]:
    names = json.loads(branches.attrs["parameters"])
    rows = [
        ", ".join(f"{name} = {row[name]:<10.7g}" for name in names)
        + f" {row['criticality']} {row['type'].replace('_', ' ')}".replace("  ", " ")
        + (f", mode {row[MODE]}" if row["type"] == "turing" and MODE not in names else "")
        + " (no attractor changes)" * (row["unstable_dim"] > 0)
        for _, row in table.sort_values("unstable_dim", kind="stable", key=np.sign).iterrows()
    ]
    ends = Counter([*branches["first_end"].values, *branches["last_end"].values])
    reasons = [f"{count:3} because {reason}" for reason, count in ends.most_common()]
    return _section("Bifurcations", rows or ["none"]) + _section("Ends of branches", reasons)


def _reasons(dataset: xr.Dataset, kind: Kind) -> list[str]:
    lines = []
    for reason, count in count_reasons(dataset, kind).most_common():
        why, advice = f"{reason.name.lower().replace('_', ' ')} ({reason.meaning})", reason.advice
        if reason == Reason.NOT_RECORDED:
            why, advice = reason.meaning, "ds.sweeps.explain(...) finds it for any one point"
        lines += [f"  {count:,} {kind.name.lower()}: {why}", f"    Try next: {advice}"]
    return lines


def _saddles(dataset: xr.Dataset) -> list[str]:
    regimes = Regimes.of_model(study_of(dataset)["model"])
    return [
        f"{count:,} in an invariant set: {regimes.name(code)}"
        for code, count in count_saddles(dataset).most_common()
    ]


def _cause(transition: Any) -> str:
    if edge := getattr(transition, "edge_state", ""):
        return f"basin boundary; edge state {edge}"
    return transition.cause.replace("_", " ") + (
        f", mode {transition.mode}" if transition.cause == "turing" else ""
    )


def summary(dataset: xr.Dataset, tables: dict[str, pd.DataFrame]) -> list[str]:
    shares = regime_shares(dataset)
    width = shares["label"].str.len().max()
    lines = _section(
        "Regimes",
        [
            f"{row.label:{width}}  {row.share:7.2%}  {row.points:>11,}"
            for row in shares.itertuples()
        ],
    )
    if MODE in dataset.data_vars:
        modes, counts = np.unique(dataset[MODE].values, return_counts=True)
        rows = [f"mode {mode:<4} {count:>11,}" for mode, count in zip(modes, counts) if mode]
        lines += _section("Patterns", rows)
    if "transitions" in tables:
        rows = [
            f"{row.parameter} = {row.at:<10.7g} {row.below} -> {row.above}"
            + ("" if row.cause == "unknown" else f"  ({_cause(row)})")
            for row in tables["transitions"].itertuples()
        ]
        lines += _section("Transitions", rows or ["none"])
    if "basins" in tables and not parameter_axes(dataset):
        rows = [
            f"{row.attractor or '-':>3}  {row.fraction:7.2%}  ({row.low:.2%} to {row.high:.2%})"
            f"  {row.regime}"
            for row in tables["basins"].itertuples()
            if not row.saddle
        ]
        lines += _section("Basins, by attractor, with 95% intervals", rows)
        lines.append(f"Basin entropy: {tables['basin_entropy']['entropy'].item():.3g}")
    if dataset["kind"].size == 1:
        point = dataset.squeeze(dataset["kind"].dims)
        outcome = "Outcome" + ", averaged over space" * (POSITION in dataset.coords)
        lines += _section(outcome, _one_point(point)) + _section("Outputs", _outputs(point))
    if "equilibria" in tables:
        lines += _equilibria(tables["equilibria"])
    if "bifurcations" in tables:
        lines += _bifurcations(tables["bifurcations"], dataset.sweeps.branches())
    lines += tipping_summary(dataset, tables)
    lines += tables["checks"]["evidence"].tolist() if "checks" in tables else []
    lines += _section(
        "Ending on a saddle, which is no attractor and has no basin", _saddles(dataset)
    )
    by_kind = shares.groupby("kind")["points"].sum()
    undecided, failed = by_kind.get("undecided", 0), by_kind.get("failed", 0)
    lines.append(f"Undecided: {undecided:,}. Failed: {failed:,}.")
    for kind, count in ((Kind.UNDECIDED, undecided), (Kind.FAILED, failed)):
        lines += _reasons(dataset, kind) if count else []
    return lines + [f"Warning: {text}" for text in [dataset.attrs.get("too_coarse")] if text]
