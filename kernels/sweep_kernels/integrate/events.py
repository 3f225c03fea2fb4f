"""A model's events: what sets them off, and what they do to the state."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import jax

from sweep_kernels.integrate.coordinates import Field


@dataclass(frozen=True)
class Events:
    """JAX functions of (t, x, p). Events with a condition come first, then those with a clock."""

    conditional: int
    clocked: int
    conditions: Field  # one or zero for each conditional event, which fires as this turns to one
    next_times: Callable[[jax.Array, jax.Array], jax.Array]  # after t, for each clocked one
    effects: Field  # a row for each event: the state that it alone would leave
    # Also takes which events are set off. Gives the state after those and all that they set off in
    # turn, and whether that has no end.
    fire: Callable[[jax.Array, jax.Array, jax.Array, jax.Array], tuple[jax.Array, jax.Array]]
    at_start: Field | None = None  # which are set off at time zero, if any can be
    held: tuple[int, ...] = ()  # states that nothing but events can change

    @property
    def count(self) -> int:
        return self.conditional + self.clocked
