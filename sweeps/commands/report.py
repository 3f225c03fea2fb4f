"""What a finished run leaves for people: tables, figures and a short summary."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd
import xarray as xr

from sweep_kernels.outcome import Failure
from sweeps.analysis.shares import count_values, regime_shares

MAX_ROWS = 12


def tables_for(dataset: xr.Dataset) -> dict[str, pd.DataFrame]:
    tables = {}
    if "transitions" in dataset.attrs:
        tables["transitions"] = dataset.sweeps.transitions()
    return tables


def files_for(dataset: xr.Dataset, tables: dict[str, pd.DataFrame]) -> Iterator[tuple[str, bytes]]:
    from sweeps.figures.choice import render_all  # matplotlib is slow to import

    for name, table in tables.items():
        yield f"{name}.csv", table.to_csv(index=False, float_format="%.12g").encode()
    yield from render_all(dataset)


def _section(heading: str, rows: list[str]) -> list[str]:
    if len(rows) > MAX_ROWS + 1:
        rows = [*rows[:MAX_ROWS], f"and {len(rows) - MAX_ROWS:,} more"]
    return [heading, *(f"  {row}" for row in rows)] if rows else []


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
    if "transitions" in tables:
        rows = [
            f"{row.parameter} = {row.at:<10.7g} {row.below} -> {row.above}"
            + ("" if row.cause == "unknown" else f"  ({row.cause.replace('_', ' ')})")
            for row in tables["transitions"].itertuples()
        ]
        lines += _section("Transitions", rows or ["none"])
    by_kind = shares.groupby("kind")["points"].sum()
    undecided, failed = by_kind.get("undecided", 0), by_kind.get("failed", 0)
    lines.append(f"Undecided: {undecided:,}. Failed: {failed:,}.")
    for code, count in count_values(dataset, "failure").items() if failed else ():
        if code != Failure.NONE:
            lines.append(f"  {count:,} failed: {Failure(code).name.lower().replace('_', ' ')}")
    return lines
