"""Choose figures from a dataset's shape."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from sweep_kernels.outcome import Kind
from sweeps.bifurcations.lookup import stored_branches
from sweeps.errors import unknown
from sweeps.figures import branches, diagram, fractions, maps, one_point, orbits, patterns, tipping
from sweeps.figures.canvas import STYLE, Canvas
from sweeps.layout.variables import BORDERS, DIRECTION, HYSTERESIS, MODE, POSITION
from sweeps.models.model import Model
from sweeps.storage.reading import parameter_axes, point_dimensions, start_dimensions, study_of

Drawing = Callable[[xr.Dataset, Canvas], list]

WHY_EMPTY = {
    "branches": "no equilibrium or cycle was found in the range",
    "curves": "no curve was found in the plane; those of cycles need continuation.cycles = true",
    "stability": "no equilibrium was found",
}


def drawings_for(dataset: xr.Dataset, asked: bool = False) -> dict[str, Drawing]:
    """By name, the main one first; if `asked`, also those that need more computing."""
    if "hysteresis" in dataset.attrs and DIRECTION in dataset.dims:
        return {"hysteresis": tipping.draw_hysteresis}
    names, starts = point_dimensions(dataset), start_dimensions(dataset)
    parameters, axes = len(parameter_axes(dataset)), len(set(names) - {"sample"})
    kinds = {code % 16 for code in np.atleast_1d(dataset["regime"].attrs.get("flag_values", []))}
    oscillates = bool(kinds & {Kind.PERIODIC, Kind.QUASIPERIODIC, Kind.CHAOTIC})
    states = len(study_of(dataset)["model"]["states"])
    spatial, ensemble = POSITION in dataset.coords, len(names) > parameters
    is_line, is_map = axes == len(names) == 1, axes == len(names) > 1
    stored = stored_branches(dataset)
    continued = branches.parameters_of(stored) if stored is not None else []
    is_overlaid = set(continued) == set(parameter_axes(dataset)) and (is_line or parameters == 2)
    alone = bool(continued) and not is_overlaid
    mapped = study_of(dataset)["measure"]["equilibria"]
    measures = [name for name in tipping.MEASURES if name in dataset.data_vars]
    groups = dataset.attrs.get("groups", "").split()
    suitable: dict[str, tuple[bool, Drawing]] = {
        "space_time": (not names and spatial, one_point.draw_space_time),
        "time_series": (not names and not spatial, one_point.draw_time_series),
        "phase_portrait": (not names and not spatial and states > 1, one_point.draw_portrait),
        "phase_portrait_3d": (not names and not spatial and states > 2, one_point.draw_portrait_3d),
        "diagram": (is_line, diagram.draw_diagram),
        "fractions": (parameters == 1 and ensemble, fractions.draw_fractions),
        "coexistence": (parameters > 1 and ensemble, fractions.draw_coexistence),
        "regimes": (is_map and not starts, maps.draw_regime_map),
        "basins": (is_map and bool(starts), maps.draw_basin_map),
        "modes": (is_map and MODE in dataset.data_vars, patterns.draw_modes),
        "profiles": (
            is_line and POSITION in dataset.dims and "final" in dataset,
            patterns.draw_profiles,
        ),
        "samples": ("sample" in names and not parameters, maps.draw_samples),
        "orbits": (parameters == 1 and oscillates and "peaks" in dataset, orbits.draw_orbits),
        "period": (
            is_map and parameters > 0 and Kind.PERIODIC in kinds and "period" in dataset,
            maps.draw_period,
        ),
        "lyapunov": (
            (is_map or is_line) and "lyapunov" in dataset,
            maps.draw_exponent if is_map else orbits.draw_exponents,
        ),
        "branches": (
            alone or (asked and (bool(study_of(dataset).get("continuation")) or parameters == 1)),
            branches.draw_branches,
        ),
        "curves": (
            (alone or asked) and len(continued or parameter_axes(dataset)) == 2,
            branches.draw_curves,
        ),
        "resilience": (parameters == 1 and bool(measures), tipping.draw_resilience),
        **{
            name: (parameters > 1 and is_map, partial(tipping.draw_measure, name))
            for name in measures
        },
        "hysteresis": (parameters > 0 and (asked or HYSTERESIS in groups), tipping.draw_hysteresis),
        "borders": (is_map and axes == 2 and (asked or BORDERS in groups), tipping.draw_borders),
        "stability": ((mapped or asked) and 0 < parameters <= 2, branches.draw_stability),
    }
    return {name: draw for name, (suits, draw) in suitable.items() if suits}


def plot(dataset: xr.Dataset, figure: str | None, ax: Any, model: Model | None) -> Any:
    import matplotlib.pyplot as plt

    drawings = drawings_for(dataset, asked=True)
    if figure is not None and figure not in drawings:
        raise unknown("plot", "figure for this dataset", figure, drawings)
    if ax is None:
        plt.close(plt.figure())  # the first figure sets up the backend, which rc_context would undo
    with matplotlib.rc_context(STYLE):
        panels = drawings[figure or next(iter(drawings))](dataset, Canvas(plt.figure, ax, model))
    return panels[0]


def _shows_data(ax: Any) -> bool:
    """Lines that only guide the eye, such as a zero line, do not count."""
    lines = (line for line in ax.lines if line.get_transform() == ax.transData)
    painted = (each.get_array() for each in (*ax.images, *ax.collections))
    return (
        bool(ax.patches)
        or any(np.isfinite(line.get_xydata()).all(axis=1).any() for line in lines)
        or any(values is None or np.ma.masked_invalid(values).count() for values in painted)
    )


def render_all(
    dataset: xr.Dataset, left_out: list[str] | None = None
) -> Iterator[tuple[str, bytes]]:
    """File names and PNG contents. Of an empty figure, `left_out` gets the reason instead."""
    for name, draw in drawings_for(dataset).items():
        with matplotlib.rc_context(STYLE):
            canvas, png = Canvas(Figure), io.BytesIO()
            if not any(map(_shows_data, draw(dataset, canvas))):
                if left_out is not None:
                    left_out.append(f"{name}.png: {WHY_EMPTY.get(name, 'it has no values')}")
                continue
            canvas.figure.set_dpi(200)  # and not `savefig`, which draws everything twice
            FigureCanvasAgg(canvas.figure).print_png(png, pil_kwargs={"compress_level": 3})
        yield f"{name}.png", png.getvalue()
