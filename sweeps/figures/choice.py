"""Choose figures from a dataset's shape."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator
from typing import Any

import matplotlib
import xarray as xr
from matplotlib.figure import Figure

from sweeps.errors import unknown
from sweeps.figures.canvas import STYLE, Canvas
from sweeps.figures.diagram import draw_diagram
from sweeps.figures.maps import draw_regime_map
from sweeps.models.model import Model
from sweeps.storage.reading import point_dimensions

Drawing = Callable[[xr.Dataset, Canvas], list]


def drawings_for(dataset: xr.Dataset) -> dict[str, Drawing]:
    """By name, the main one first."""
    axes = point_dimensions(dataset)
    return {1: {"diagram": draw_diagram}, 2: {"regimes": draw_regime_map}}.get(len(axes), {})


def plot(dataset: xr.Dataset, figure: str | None, ax: Any, model: Model | None) -> Any:
    import matplotlib.pyplot as plt

    drawings = drawings_for(dataset)
    if figure is not None and figure not in drawings:
        raise unknown("plot", "figure for this dataset", figure, drawings)
    with matplotlib.rc_context(STYLE):
        panels = drawings[figure or next(iter(drawings))](dataset, Canvas(plt.figure, ax))
    return panels[0]


def render_all(dataset: xr.Dataset) -> Iterator[tuple[str, bytes]]:
    """File names and PNG contents."""
    for name, draw in drawings_for(dataset).items():
        with matplotlib.rc_context(STYLE):
            canvas, png = Canvas(Figure), io.BytesIO()
            draw(dataset, canvas)
            canvas.figure.savefig(png, format="png", dpi=200, pil_kwargs={"compress_level": 3})
        yield f"{name}.png", png.getvalue()
