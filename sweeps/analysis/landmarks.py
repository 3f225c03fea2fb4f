"""Words that tell the attractors of one regime apart."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from sweep_kernels.outcome import Kind
from sweeps.layout.regimes import kind_of
from sweeps.storage.reading import attractor_numbers, point_dimensions, spatial_mean

LOOKED_AT = 200_000  # points, spread over the dataset


def _span(low: float, high: float) -> str:
    return " to ".join(dict.fromkeys(f"{x:.3g}" for x in (low, high)))


def landmarks(dataset: xr.Dataset) -> dict[int, str]:
    """By number, for attractors that share a regime: where the state lies that differs most."""
    names = point_dimensions(dataset)
    if not names or "mean" not in dataset or "state" not in dataset.dims:
        return {}
    most = LOOKED_AT ** (1 / len(names))
    dataset = dataset.isel(
        {k: slice(None, None, int(np.ceil(dataset.sizes[k] / most))) for k in names}
    )
    numbers, codes = attractor_numbers(dataset).values.ravel(), dataset["regime"].values.ravel()
    means = spatial_mean(dataset["mean"]).transpose(..., "state").values.reshape(len(codes), -1)
    words: dict[int, str] = {}
    for code in np.unique(codes[numbers > 0]):
        chosen = (codes == code) & (numbers > 0)
        groups = pd.DataFrame(means[chosen]).groupby(numbers[chosen])
        if groups.ngroups > 1:
            middles, low, high = groups.mean(), groups.min(), groups.max()
            state = int(
                ((middles.max() - middles.min()) / (middles.abs().max() + 1e-300))
                .fillna(0)
                .argmax()
            )
            prefix = (
                "mean " * bool(kind_of(code) != Kind.EQUILIBRIUM)
                + f"{dataset['state'].values[state]} = "
            )
            words |= {
                x: prefix + _span(low[state][x], high[state][x])
                for x in middles.dropna(subset=state).index
            }
    return words
