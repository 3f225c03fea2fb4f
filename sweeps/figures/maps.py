"""Two axes: a map of regimes."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from sweeps.figures.canvas import Canvas, cell_edges, label_axis, thinned
from sweeps.figures.colours import regime_colours
from sweeps.storage.reading import point_dimensions, study_of
from sweeps.storage.regimes import Regimes


def draw_regime_map(dataset: xr.Dataset, canvas: Canvas) -> list[Axes]:
    x, y = point_dimensions(dataset)
    dataset = thinned(dataset, {x: 1500, y: 1500})
    regimes = Regimes.of_model(study_of(dataset)["model"])
    codes, cells = np.unique(dataset["regime"].values, return_inverse=True)
    colours = regime_colours(regimes, codes)
    (ax,) = canvas.panels(1, 1, (7.5, 5))
    ax.pcolorfast(
        cell_edges(dataset, x),
        cell_edges(dataset, y),
        cells.T,
        cmap=ListedColormap(list(colours.values())),
        vmin=-0.5,
        vmax=len(codes) - 0.5,
    )
    label_axis(ax.xaxis, dataset, x)
    label_axis(ax.yaxis, dataset, y)
    canvas.legend({regimes.label(code): colour for code, colour in colours.items()})
    canvas.title(dataset)
    return [ax]
