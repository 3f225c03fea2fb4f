"""What all figures share: panels, labels, legends and a size that memory allows."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sweeps.errors import printable
from sweeps.layout.variables import OF_OUTPUTS, OUTPUT
from sweeps.models.model import Model
from sweeps.storage.reading import is_logarithmic, result_variables, study_of
from sweeps.storage.selection import fixed_coordinates

MAX_LEGEND_ENTRIES = 24
STYLE: Any = {
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.linewidth": 0.7,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "text.usetex": False,
}


def plain(text: object, width: int = 80) -> str:
    """Users' text as it stands: a dollar sign does not start mathematics."""
    return textwrap.fill(printable(str(text)), width, max_lines=3).replace("$", r"\$")


@dataclass
class Canvas:
    """Gives a drawing its axes: the user's own, or those of a new figure."""

    new_figure: Callable[..., Figure]
    given: Axes | None = None
    model: Model | None = None  # for a stored study of a user's function
    figure: Any = None

    def panels(self, rows: int, columns: int, size: tuple[float, float], **options: Any) -> list:
        """With the user's axes, every panel is that one."""
        if self.given is not None:
            self.figure = self.given.figure
            return [self.given] * (rows * columns)
        self.figure = self.new_figure(figsize=size, layout="constrained")
        return list(self.figure.subplots(rows, columns, squeeze=False, **options).flat)

    def title(self, dataset: xr.Dataset, detail: str = "") -> None:
        text = "\n".join(plain(line) for line in (dataset.attrs.get("title"), detail) if line)
        if self.given is not None:
            self.given.set_title(text)
        elif text:
            self.figure.suptitle(text, fontsize=11)

    def legend(self, patches: Mapping[str, str], lines: Sequence[Any] = ()) -> None:
        """`patches` maps labels to colours; `lines` are labelled artists."""
        handles = [Patch(facecolor=c, edgecolor="0.3", linewidth=0.4) for c in patches.values()]
        labels = [plain(label, 32) for label in patches]
        if len(labels) > MAX_LEGEND_ENTRIES:
            labels[MAX_LEGEND_ENTRIES:] = [f"and {len(labels) - MAX_LEGEND_ENTRIES} more"]
            handles[MAX_LEGEND_ENTRIES:] = [Patch(alpha=0)]
        entries = [*handles, *lines], [*labels, *(line.get_label() for line in lines)]
        if self.given is not None:
            self.given.legend(*entries, loc="center left", bbox_to_anchor=(1.01, 0.5))
        elif entries[0]:
            width, height = self.figure.get_size_inches()
            rows = sum(1.3 + label.count("\n") for label in entries[1])
            self.figure.set_size_inches(width, max(height, 0.17 * rows + 0.5))
            self.figure.legend(*entries, loc="outside right center")


def label_axis(axis: Any, dataset: xr.Dataset, name: str) -> None:
    """`axis` is `ax.xaxis` or `ax.yaxis`."""
    is_state = name in study_of(dataset)["model"]["states"]
    axis.set_label_text(plain(f"initial {name}" if is_state else name))
    if is_logarithmic(dataset, name):
        getattr(axis.axes, f"set_{axis.axis_name}scale")("log")


def cell_edges(dataset: xr.Dataset, name: str) -> np.ndarray:
    logarithmic = is_logarithmic(dataset, name)
    centres = np.log(dataset[name].values) if logarithmic else dataset[name].values
    gaps = np.diff(centres) if len(centres) > 1 else np.ones(1)
    edges = np.concatenate(
        [[centres[0] - gaps[0] / 2], centres + np.append(gaps, gaps[-1])[: len(centres)] / 2]
    )
    return np.exp(edges) if logarithmic else edges


def sliced(dataset: xr.Dataset, names: Sequence[str]) -> tuple[xr.Dataset, str]:
    """At the middle of these axes, with the words that say so."""
    dataset = dataset.isel({name: dataset.sizes[name] // 2 for name in names})
    fixed = fixed_coordinates(dataset)
    return dataset, ", ".join(f"{name} = {value:.4g}" for name, value in fixed.items())


def shown_states(dataset: xr.Dataset, most: int) -> dict[str, xr.Dataset]:
    """The dataset at each of its first states, by name."""
    if "state" not in dataset.dims:
        return {str(dataset["state"].values): dataset}
    return {str(name): dataset.sel(state=name) for name in dataset["state"].values[:most]}


def shown_outputs(dataset: xr.Dataset, most: int) -> dict[str, xr.Dataset]:
    """Likewise of its outputs, whose measures take the place of the states'."""
    names = [name for name in result_variables(dataset) if name in OF_OUTPUTS]
    if not names or OUTPUT not in dataset.dims:
        return {}
    own = {name: name.removeprefix("output_") for name in names}
    outputs = dataset.drop_vars(["final", "minimum", "maximum", "mean"], errors="ignore").rename(
        own
    )
    return {str(name): outputs.sel({OUTPUT: name}) for name in dataset[OUTPUT].values[:most]}


def thinned(dataset: xr.Dataset, limits: Mapping[str, int]) -> xr.Dataset:
    """In increasing order, and with no more points along each axis than a figure can show."""
    for name, limit in limits.items():
        dataset = dataset.isel({name: slice(None, None, math.ceil(dataset.sizes[name] / limit))})
        if name != "sample" and (np.diff(dataset[name].values) < 0).any():
            dataset = dataset.sortby(name)
    return dataset
