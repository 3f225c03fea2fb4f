"""The flow of an autonomous equation, dx/dt = f(x).

Tangent vectors obey the variational equation dv/dt = Df(x) v. Differentiating the solver's step
solves it with the same method, and gives the exact derivative of the computed flow (internal
differentiation; Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I, I.14).

The section is the plane through a point that is normal to the flow there, crossed in the flow's
direction (Parker and Chua, Practical Numerical Algorithms for Chaotic Systems, chapter 2).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from sweep_kernels.dynamics.interface import Crossing, Dynamics, Tangents
from sweep_kernels.engines.columns import STATE, Column, Part
from sweep_kernels.engines.kernel import Row
from sweep_kernels.engines.table import Table
from sweep_kernels.integrate.step import Step, Trial, conclude, step_length, try_step
from sweep_kernels.integrate.trajectory import Inputs, Trajectory

CHORD_ITERATIONS = 2  # to locate a crossing; the cubic is nearly straight, so each gains much


class Section(Part):
    point = Column("the state through which the section was placed", STATE)
    normal = Column("its normal", STATE)


@dataclass(frozen=True)
class Flow(Dynamics):
    @property
    def transient(self) -> float:
        return 0.0

    @property
    def has_equilibria(self) -> bool:
        return True

    @property
    def is_recurrent(self) -> bool:
        return True

    @property
    def hidden_dimensions(self) -> int:
        return 0

    def prepare(self, table: Table, until: float) -> None:
        """It has no columns to fill."""

    def limit_step(self, row: Row) -> None:
        """Error control sees all that can happen."""

    def advance(self, row: Row, method: str, until: jax.Array) -> Step:
        path = Trajectory(row)
        trial = try_step(self, row, method, path.y, path.rate, step_length(row, until))
        step = conclude(self, row, method, until, trial)
        self.limit_step(row)
        return step

    def advance_tangents(
        self, row: Row, method: str, until: jax.Array, tangents: Tangents
    ) -> tuple[Step, jax.Array]:
        path, dt, orders = Trajectory(row), step_length(row, until), []
        point, changes = [path.y], [tangents.vectors]
        if tangents.of_parameters is not None:
            point.append(Inputs(row).parameters)
            changes.append(tangents.of_parameters)

        def step_from(y: jax.Array, p: jax.Array | None = None) -> tuple[jax.Array, ...]:
            rate = self.rates(row, path.t, y, p)
            trial = try_step(self, row, method, y, rate, dt, p)
            orders.append(trial.error_order)
            return trial.y, trial.error, rate, trial.rate

        # One copy a vector, since `vmap` through diffrax's step does not flatten.
        push = jax.jit(lambda *change: jax.jvp(step_from, tuple(point), change))
        pushed = [push(*change) for change in zip(*changes)]
        y, error, path.rate, rate = pushed[0][0]
        images, errors = (jnp.stack([each[1][i] for each in pushed]) for i in (0, 1))
        ratios = jnp.where(tangents.tolerances < jnp.inf, errors / tangents.tolerances, 0)
        tangent_error = jnp.sum(jnp.mean(jnp.square(ratios / path.rtol), axis=1))
        step = conclude(self, row, method, until, Trial(y, rate, error, orders[0]), tangent_error)
        self.limit_step(row)
        return step, images

    @property
    def ends_on_section(self) -> bool:
        return False

    def place_section(self, row: Row, weight: jax.Array) -> None:
        section, path = Section(row), Trajectory(row)
        section.point, section.normal = path.y, path.rate * weight**2

    def next_stop(self, row: Row, until: jax.Array) -> jax.Array:
        return until

    def cross_section(self, row: Row, step: Step, weight: jax.Array) -> Crossing:
        section = Section(row)
        offset = jnp.where(weight > 0, self.coordinates.difference(step.start, section.point), 0)
        height, rise = offset @ section.normal, step.change @ section.normal
        crossed = (height < 0) & (height + rise >= 0)
        s = jnp.where(crossed, -height / rise, 0)
        for _ in range(CHORD_ITERATIONS):
            s -= jnp.where(crossed, (height + step.offset(s) @ section.normal) / rise, 0)
        return Crossing(crossed, step.t + s * step.dt, offset + step.offset(s))

    def along_orbit(self, rate: Any) -> Any:
        return rate

    def nearest_period(self, row: Row, time: jax.Array) -> jax.Array:
        return time

    def equivalent_time(self, row: Row) -> jax.Array:
        return jnp.zeros_like(Trajectory(row).t)

    def is_unforced_at(self, row: Row, x: jax.Array) -> Any:
        return True
