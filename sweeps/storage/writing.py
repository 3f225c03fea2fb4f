"""Create a store and fill it, a chunk at a time. Each chunk has one writer."""

from __future__ import annotations

import asyncio
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.core.sync import sync

from sweeps.storage.chunks import Chunks, Region
from sweeps.storage.layout import VARIABLES

Coordinate = tuple[str, np.ndarray, dict[str, Any]]  # dimension, values, attributes

# The checksum shows up a truncated chunk. With every chunk written, a missing one is unfinished.
_CODECS = (BloscCodec(cname="lz4", clevel=3, shuffle="shuffle"), Crc32cCodec())
_CONFIG: Any = {"write_empty_chunks": True}


class Store:
    def __init__(self, location: Any) -> None:
        """`location` is a path, a URL or a Zarr store."""
        self.location = location
        self.group = zarr.open_group(location, mode="a", zarr_format=3, use_consolidated=False)
        self._arrays: dict[str, zarr.Array] = {}

    def array(self, name: str) -> zarr.Array:
        if name not in self._arrays:
            found = self.group[name]
            assert isinstance(found, zarr.Array)
            self._arrays[name] = found.with_config(_CONFIG)
        return self._arrays[name]

    def add_coordinates(self, coordinates: Mapping[str, Coordinate]) -> None:
        for name, (dimension, values, attributes) in coordinates.items():
            self.group.create_array(
                name,
                shape=values.shape,
                chunks=(min(len(values), 2**20),),
                dtype=str if values.dtype.kind == "U" else values.dtype,
                dimension_names=[dimension],
                attributes=attributes,
                overwrite=True,
            )[...] = values

    def add_variable(
        self, name: str, dimensions: Mapping[str, int], chunks: Chunks, trailing: Mapping[str, int]
    ) -> None:
        variable = VARIABLES[name]
        self._arrays[name] = self.group.create_array(
            name,
            shape=(*dimensions.values(), *trailing.values()),
            chunks=(*chunks.shape, *trailing.values()),
            dtype=variable.dtype,
            fill_value=variable.fill,
            compressors=_CODECS,
            dimension_names=[*dimensions, *trailing],
            attributes=variable.attributes(),
            config=_CONFIG,
            overwrite=True,
        )

    def add_group(self, name: str, dataset: xr.Dataset) -> None:
        group = self.group.create_group(name, attributes=dataset.attrs, overwrite=True)
        for key, variable in dataset.variables.items():
            group.create_array(
                str(key),
                shape=variable.shape,
                chunks=tuple(max(1, size) for size in variable.shape),
                dtype=str if variable.dtype.kind in "OU" else variable.dtype,
                dimension_names=list(map(str, variable.dims)),
            )[...] = variable.values

    def write(self, region: Region, values: Mapping[str, np.ndarray]) -> None:
        """`kind` goes last, so that a chunk whose `kind` is stored is whole."""
        arrays = {name: self.array(name).async_array for name in values}

        async def write_all() -> None:
            others = (name for name in values if name != "kind")
            await asyncio.gather(*(arrays[name].setitem(region, values[name]) for name in others))
            if "kind" in values:
                await arrays["kind"].setitem(region, values["kind"])

        sync(write_all())

    def publish(self, **attributes: Any) -> None:
        """Update the attributes, and the consolidated metadata that xarray reads."""
        if attributes:
            self.group.update_attributes(attributes)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")
            zarr.consolidate_metadata(self.group.store, self.group.path)
