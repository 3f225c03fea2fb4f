"""One swept axis: each state's long-run value over coloured regime bands."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from sweep_kernels.outcome import Kind
from sweeps.analysis.transitions import has_stored_transitions
from sweeps.bifurcations.lookup import stored_branches
from sweeps.figures.branches import overlay_branches, parameters_of
from sweeps.figures.canvas import (
    Canvas,
    cell_edges,
    label_axis,
    plain,
    shown_outputs,
    shown_states,
    sliced,
    thinned,
)
from sweeps.figures.colours import LINES, regime_colours
from sweeps.layout.regimes import Regimes
from sweeps.layout.variables import MODE
from sweeps.storage.reading import attractor_numbers, point_dimensions, study_of

MAX_PANELS = 8
LEAST_OUTPUTS = 3  # of those panels, however many states there are
BAND_ALPHA = "73"  # in hexadecimal


def draw_diagram(dataset: xr.Dataset, canvas: Canvas) -> list[Axes]:
    (axis,) = point_dimensions(dataset)
    located = dataset.sweeps.transitions()["at"].values if has_stored_transitions(dataset) else []
    dataset, detail = sliced(thinned(dataset, {axis: 20_000}), [])
    outputs = shown_outputs(dataset, max(MAX_PANELS - dataset["state"].size, LEAST_OUTPUTS))
    of_states = shown_states(dataset, MAX_PANELS - len(outputs))
    states = of_states | outputs
    has_modes = MODE in dataset.data_vars and not canvas.given and bool(dataset[MODE].any())
    rows = len(states) + has_modes
    panels = canvas.panels(rows, 1, (7.5, 2 + 1.1 * rows), sharex=True)
    label_axis(panels[-1].xaxis, dataset, axis)
    bands = _draw_bands(list(dict.fromkeys(panels)), dataset, axis, located)
    lines = []
    for ax, colour, (name, state) in zip(panels, LINES, states.items()):
        _draw_state(ax, state, axis, colour if canvas.given else "black")
        ax.set_ylabel("long-run value" if canvas.given else plain(name))
        lines += [Line2D([], [], color=colour, label=plain(name))] if canvas.given else []
    if has_modes:
        _draw_modes(panels[-1], dataset, axis)
    oscillates = "minimum" in dataset and (dataset["minimum"] < dataset["maximum"]).any()
    if oscillates or has_modes:
        lines.append(Line2D([], [], color="black", linewidth=1.5, label="mean"))
        lines.append(Line2D([], [], color="black", linewidth=0.6, label="least and greatest"))
    branches = stored_branches(dataset)
    if branches is not None and parameters_of(branches)[0] == axis:
        legends = [overlay_branches(ax, branches, name) for ax, name in zip(panels, of_states)]
        if not (oscillates or has_modes):
            lines.append(Line2D([], [], color="black", linewidth=1.5, label="from the start"))
        lines += legends[0]
    if 0 < len(located) <= 8:
        _mark_transitions(panels[0], np.asarray(located))
    canvas.legend(bands, lines)
    canvas.title(dataset, detail)
    return panels


def _draw_bands(
    panels: list[Axes], dataset: xr.Dataset, axis: str, located: list
) -> dict[str, str]:
    """Returns the legend."""
    regimes, codes = Regimes.of_model(study_of(dataset)["model"]), dataset["regime"].values
    colours = regime_colours(regimes, np.unique(codes))
    values, edges = dataset[axis].values, cell_edges(dataset, axis)
    if len(values) > 1:
        edges[[0, -1]] = values[[0, -1]]
        edges[np.searchsorted(values, located).clip(1, len(values) - 1)] = located
    starts = np.flatnonzero(np.diff(codes, prepend=-1))
    bands = np.append(edges[starts], edges[-1])
    for ax in panels:
        ax.broken_barh(
            list(zip(bands[:-1], np.diff(bands))),
            (0, 1),
            facecolors=[colours[code] + BAND_ALPHA for code in codes[starts]],
            transform=ax.get_xaxis_transform(),
        )
        ax.set_xlim(edges[0], edges[-1])
    return {regimes.label(code): colours[code] + BAND_ALPHA for code in codes[starts].tolist()}


def _mark_transitions(ax: Axes, located: np.ndarray) -> None:
    places = (ax.transScale + ax.transLimits).transform([(at, 1) for at in located])[:, 0]
    fits = np.diff(places, prepend=-1) > 0.1
    top = ax.secondary_xaxis("top")
    top.set_xticks(located, [f"{at:.5g}" * int(f) for at, f in zip(located, fits)], fontsize=8)
    top.minorticks_off()


def _draw_modes(ax: Axes, dataset: xr.Dataset, axis: str) -> None:
    modes = dataset[MODE].where(dataset[MODE] > 0)
    ax.plot(dataset[axis], modes, ".", color="black", markersize=4)
    ax.set(ylabel="dominant mode", ylim=(0, float(modes.max()) * 1.1 + 0.5))
    ax.yaxis.set_major_locator(MaxNLocator(4, integer=True))


def _draw_state(ax: Axes, state: xr.Dataset, axis: str, colour: str) -> None:
    kind = state["kind"].values
    changes = np.diff(state["regime"].values) | np.diff(attractor_numbers(state).values)
    breaks, marker = np.flatnonzero(changes) + 1, "." if len(kind) < 60 else ""
    oscillates = (kind > Kind.EQUILIBRIUM) & (kind <= Kind.HETEROCLINIC)
    at_rest = (kind == Kind.EQUILIBRIUM) | (kind == Kind.STOPPED)
    varies = oscillates | (state[MODE].values > 0) if MODE in state.data_vars else oscillates
    for name, over_space, shown, width in (
        ("final", np.mean, at_rest, 1.5),
        ("mean", np.mean, oscillates if "final" in state else oscillates | at_rest, 1.5),
        ("minimum", np.min, varies, 0.6),
        ("maximum", np.max, varies, 0.6),
    ):
        if name in state and shown.any():
            by_cell = state[name].transpose(axis, ...).values.reshape(len(kind), -1)
            x, y = state[axis].values, np.where(shown, over_space(by_cell, axis=1), np.nan)
            path = (np.insert(values, breaks, np.nan) for values in (x, y))
            ax.plot(
                *path, color=colour, linewidth=width, marker=marker, markersize=3 * width, zorder=3
            )
