"""One swept axis: each state's long-run value over coloured regime bands."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sweep_kernels.outcome import Kind
from sweeps.figures.canvas import Canvas, cell_edges, label_axis, plain, thinned
from sweeps.figures.colours import LINES, regime_colours
from sweeps.storage.reading import point_dimensions, study_of
from sweeps.storage.regimes import Regimes

MAX_PANELS = 8
BAND_ALPHA = 0.45


def draw_diagram(dataset: xr.Dataset, canvas: Canvas) -> list[Axes]:
    (axis,) = point_dimensions(dataset)
    located = dataset.sweeps.transitions()["at"].values if "transitions" in dataset.attrs else []
    dataset = thinned(dataset, {axis: 20_000})
    states = [str(state) for state in np.atleast_1d(dataset["state"].values)][:MAX_PANELS]
    panels = canvas.panels(len(states), 1, (7.5, 1.6 + 1.1 * len(states)), sharex=True)
    regimes = Regimes.of_model(study_of(dataset)["model"])
    codes = dataset["regime"].values
    colours = regime_colours(regimes, np.unique(codes))

    values, edges = dataset[axis].values, cell_edges(dataset, axis)
    edges[[0, -1]] = values[[0, -1]] if len(values) > 1 else edges[[0, -1]]
    for at in located:
        edges[np.searchsorted(values, at).clip(1, len(values) - 1)] = at
    starts = np.flatnonzero(np.diff(codes, prepend=-1))
    bands = np.append(edges[starts], edges[-1])
    for ax in dict.fromkeys(panels):
        ax.broken_barh(
            list(zip(bands[:-1], np.diff(bands))),
            (0, 1),
            facecolors=[colours[code] for code in codes[starts]],
            alpha=BAND_ALPHA,
            transform=ax.get_xaxis_transform(),
        )

    lines = []
    for i, (ax, state) in enumerate(zip(panels, states)):
        colour = LINES[i] if canvas.given else "black"
        line = _draw_state(
            ax, dataset.sel(state=state) if "state" in dataset.dims else dataset, axis, colour
        )
        lines += [line] if canvas.given and line else []
        for each in lines[-1:]:
            each.set_label(plain(state))
        ax.set_ylabel("long-run value" if canvas.given else plain(state))
    label_axis(panels[-1].xaxis, dataset, axis)
    panels[-1].set_xlim(edges[0], edges[-1])
    if 0 < len(located) <= 8:
        top = panels[0].secondary_xaxis("top")
        spaced = (
            np.diff(
                panels[0].transLimits.transform(
                    panels[0].transScale.transform([(at, 1) for at in located])
                )[:, 0],
                prepend=-1,
            )
            > 0.08
        )
        top.set_xticks(
            located, [f"{at:.5g}" if fits else "" for at, fits in zip(located, spaced)], fontsize=8
        )
        top.minorticks_off()
    alpha = f"{round(255 * BAND_ALPHA):02x}"
    in_order = dict.fromkeys(codes[starts].tolist())
    canvas.legend({regimes.label(code): colours[code] + alpha for code in in_order}, lines)
    canvas.title(dataset)
    return panels


def _draw_state(ax: Axes, dataset: xr.Dataset, axis: str, colour: str) -> object:
    if "final" not in dataset:
        return None
    kind = dataset["kind"].values
    shown = (kind == Kind.EQUILIBRIUM) | (kind == Kind.STOPPED)
    breaks = np.flatnonzero(np.diff(dataset["regime"].values)) + 1
    x = np.insert(dataset[axis].values, breaks, np.nan)
    y = np.insert(np.where(shown, dataset["final"].values, np.nan), breaks, np.nan)
    return ax.plot(x, y, color=colour, linewidth=1.5, marker="." if len(kind) < 60 else "")[0]
