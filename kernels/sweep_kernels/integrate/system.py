"""A vector field with its coordinates, solver settings and engine: all that kernels close over."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from sweep_kernels.engines.engine import Engine, shared_engine
from sweep_kernels.engines.kernel import Kernel, Row, Table, Update
from sweep_kernels.integrate.coordinates import Coordinates, Field
from sweep_kernels.integrate.structure import Structure


@dataclass(frozen=True)
class VectorField:
    """dx/dt = function(t, x, p) on flat vectors, and where to run it."""

    function: Field
    identity: str  # equal only for fields that compute the same thing
    engine_name: str = "simd"
    platform: str = "cpu"

    @functools.cached_property
    def engine(self) -> Engine:
        return shared_engine(self.engine_name, self.identity, self.platform)

    def __call__(self, t: Any, x: np.ndarray, p: np.ndarray) -> np.ndarray:
        """The field at many points, which lie along the last axis."""
        return self.map("field", self.function, t, x, p)

    def jacobian(self, t: Any, x: np.ndarray, p: np.ndarray) -> np.ndarray:
        return self.map("jacobian", jax.jacfwd(self.function, 1), t, x, p)

    def map(self, name: str, function: Field, t: Any, x: np.ndarray, p: np.ndarray) -> np.ndarray:
        if not x.shape[-1]:  # one made-up point gives the result its shape
            return self.map(name, function, 0.0, np.ones((len(x), 1)), np.ones((len(p), 1)))[
                ..., :0
            ]
        table = Table(x.shape[-1])
        table["t"], table["x"], table["p"] = t, x, p
        kernel = Kernel(name, lambda row: {"value": function(row["t"], row["x"], row["p"])})
        self.engine.run(kernel, table)
        return table["value"]


@dataclass(frozen=True)
class System:
    field: VectorField
    structure: Structure
    angles: tuple[int, ...] = ()
    method: str = "auto"
    rtol: float = 1e-6
    atol: float | None = None  # None: in proportion to each state's own size
    bits: int = 64
    forced: bool = False  # whether points have a column "forcing_period"
    autonomous_after: float = 0.0
    briefest_pulse: float = np.inf  # if forced, in periods

    @functools.cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates(self.structure, self.angles)

    @functools.cached_property
    def engine(self) -> Engine:
        baked_in = (self.structure, self.angles, self.atol is None, self.forced)
        newton_tolerance = self.rtol if self.method.startswith("kvaerno") else None
        identity = (
            f"{self.field.identity} {baked_in} {self.autonomous_after > 0} {newton_tolerance}"
        )
        return shared_engine(self.field.engine_name, identity, self.field.platform)

    def in_linear_coordinates(self) -> System:
        return replace(self, structure=self.structure.linear())

    def rates(self, t: jax.Array, y: jax.Array, row: Row) -> jax.Array:
        return self.coordinates.rates(self.field.function, t, y, row)

    def run(
        self,
        body: Callable[..., Update],
        table: Table,
        points: np.ndarray | None = None,
        *options: object,
        bits: int = 64,
        is_long: bool = False,
    ) -> None:
        """Run `body(system, row, *options)` as a kernel on these points of the table."""
        name = f"{body.__module__}.{body.__name__}{options}"
        kernel = Kernel(name, lambda row: body(self, row, *options), bits, is_long)
        self.engine.run(kernel, table, points)
