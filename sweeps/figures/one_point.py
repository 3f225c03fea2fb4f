"""One point: its time series, phase portraits, or profiles over time."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sweep_kernels.outcome import Kind
from sweeps.errors import StudyError
from sweeps.figures.canvas import Canvas, plain, sliced
from sweeps.figures.colours import LINES
from sweeps.layout.regimes import Regimes
from sweeps.layout.variables import MODE
from sweeps.storage.companion import companion_of
from sweeps.storage.reading import is_map, study_of
from sweeps.storage.selection import values_to_compute_at

MAX_LINES = 24


def _trajectory(dataset: xr.Dataset, canvas: Canvas) -> xr.DataArray:
    """With a gap wherever an angle wraps round."""
    cache, key = companion_of(dataset).computed, f"trajectory {values_to_compute_at(dataset)}"
    if canvas.model is not None or key not in cache:  # several figures share it
        cache[key] = dataset.sweeps.trajectory(model=canvas.model)
    series = cache[key].copy()
    for name in study_of(dataset)["model"].get("angles", ()):
        angle = series.loc[:, name].values
        series.loc[:, name] = np.where(
            np.abs(np.diff(angle, append=angle[-1])) > np.pi, np.nan, angle
        )
    return series


def _style(dataset: xr.Dataset, width: float, joined: bool) -> dict[str, Any]:
    """A map has values only at its iterates."""
    if not is_map(dataset):
        return {"linewidth": width}
    return {"linewidth": 0.4 * joined, "marker": ".", "markersize": 4}


def _title(dataset: xr.Dataset, canvas: Canvas) -> None:
    outcome = Regimes.of_model(study_of(dataset)["model"]).label(int(dataset["regime"]))
    if MODE in dataset.data_vars and dataset[MODE]:
        outcome += f"; mode {int(dataset[MODE])}"
    if "period" in dataset and np.isfinite(dataset["period"]):
        outcome += f"; period {float(dataset['period']):.6g}"
    canvas.title(dataset, "; ".join(filter(None, [sliced(dataset, [])[1], outcome])))


def draw_time_series(dataset: xr.Dataset, canvas: Canvas) -> list[Axes]:
    series, (ax,) = _trajectory(dataset, canvas), canvas.panels(1, 1, (7.5, 4))
    lines = [
        ax.plot(
            series["t"],
            series.sel(state=name),
            color=LINES[i % len(LINES)],
            linestyle=("-", "--", ":")[i // len(LINES)],
            label=plain(name),
            **_style(dataset, 1.2, joined=True),
        )[0]
        for i, name in enumerate(series["state"].values[:MAX_LINES])
    ]
    ax.set(xlabel="iteration" if is_map(dataset) else "t", ylabel="state")
    ax.margins(x=0)
    canvas.legend({}, lines)
    _title(dataset, canvas)
    return [ax]


def _portrait(ax: Axes, dataset: xr.Dataset, canvas: Canvas, dimensions: int) -> list[Axes]:
    series = _trajectory(dataset, canvas)
    names, path = series["state"].values[:dimensions], series.values[:, :dimensions]
    lines = ax.plot(*path.T, color=LINES[0], label="trajectory", **_style(dataset, 0.7, False))
    lines += ax.plot(*path[:1].T, "o", color="white", markeredgecolor="black", label="start")
    if dataset["kind"] == Kind.EQUILIBRIUM and "final" in dataset and "state" in dataset.dims:
        end = dataset["final"].reindex(state=names).values[:, None]
        lines += ax.plot(*end, "o", color="black", label="equilibrium")
    ax.set(**{f"{axis}label": plain(name) for axis, name in zip("xyz", names)})
    canvas.legend({}, lines)
    _title(dataset, canvas)
    return [ax]


def draw_portrait(dataset: xr.Dataset, canvas: Canvas) -> list[Axes]:
    return _portrait(canvas.panels(1, 1, (6.5, 5))[0], dataset, canvas, 2)


def draw_portrait_3d(dataset: xr.Dataset, canvas: Canvas) -> list[Axes]:
    (ax,) = canvas.panels(1, 1, (7, 5.5), subplot_kw={"projection": "3d"})
    if ax.name != "3d":
        raise StudyError('plot: this figure needs axes made with projection="3d"')
    ax.set_box_aspect(None, zoom=0.9)
    return _portrait(ax, dataset, canvas, 3)


def draw_space_time(dataset: xr.Dataset, canvas: Canvas) -> list[Axes]:
    series = dataset.sweeps.trajectory(model=canvas.model)
    names, position = series["state"].values[: 1 if canvas.given else None], series.dims[-1]
    panels = canvas.panels(len(names), 1, (7.5, 1.2 + 2.2 * len(names)), sharex=True)
    for ax, name in zip(panels, names):
        profile = series.sel(state=name).T
        image = ax.pcolormesh(series["t"], series[position], profile, shading="gouraud")
        ax.figure.colorbar(image, ax=ax, label=plain(name))
        ax.set_ylabel(plain(position))
    panels[-1].set_xlabel("t")
    _title(dataset, canvas)
    return panels
