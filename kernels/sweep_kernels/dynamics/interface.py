"""What the numerics may ask of a dynamical system.

A system says how to advance a point and its tangent vectors, and what a Poincaré section is for
it. The classifier, shooting and the measures are written against these few questions, so a new
kind of system is one more subclass.
"""

from __future__ import annotations

import abc
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from sweep_kernels.engines.columns import Sizes
from sweep_kernels.engines.kernel import Row
from sweep_kernels.engines.table import AnyTable
from sweep_kernels.integrate.step import Step
from sweep_kernels.integrate.system import System
from sweep_kernels.points import Points


class Tangents(NamedTuple):
    """Small changes of a point, to be carried along with it."""

    vectors: jax.Array  # of the working coordinates, one in each row
    # What the error of each component is divided by, as a multiple of rtol; infinite if ignored
    tolerances: jax.Array
    of_parameters: jax.Array | None = None  # for each vector, a change of the parameters


class Crossing(NamedTuple):
    """Whether a step passed through the section, and if so, when and where."""

    happened: jax.Array
    time: jax.Array
    offset: jax.Array  # from where the section was placed


@dataclass(frozen=True)
class Dynamics(System, abc.ABC):
    """Methods that take a `row` run inside kernels."""

    # The long run

    @property
    @abc.abstractmethod
    def transient(self) -> float:
        """A time to be passed before anything is concluded, since the system still changes."""

    @property
    @abc.abstractmethod
    def has_equilibria(self) -> bool:
        """Whether, after the transient, a root of the field is a solution that stays put."""

    @property
    @abc.abstractmethod
    def is_recurrent(self) -> bool:
        """Whether, after the transient, a return to the same place repeats what followed."""

    @property
    @abc.abstractmethod
    def hidden_dimensions(self) -> int:
        """Dimensions of the phase space that are no state, as the phase of a forcing is.

        A jump that can fold the states onto themselves counts as one, since it leaves as much room
        for chaos.
        """

    @property
    def is_discrete(self) -> bool:
        """Whether time counts the iterations of a map."""
        return False

    @property
    def is_smooth(self) -> bool:
        """Whether the model's program shows that it has no jump, corner or pulse."""
        return False

    @property
    def has_fixed_points(self) -> bool:
        """Whether a search for the roots of the field, with no trajectory, finds what stays put."""
        return self.has_equilibria and not self.field.is_held.any()

    @property
    def rests_on_roots(self) -> bool:
        """Whether an outcome of rest is a state that stays put, not a response to a forcing."""
        return self.has_equilibria or self.has_fixed_points

    @property
    def has_thresholds(self) -> bool:
        """Whether what happens at a state depends on the way there, so that none can be tried."""
        return self.field.events is not None and self.field.events.conditional > 0

    def growth_rates(self, eigenvalues: np.ndarray) -> np.ndarray:
        """On the host: the complex rates at which offsets from a root grow, from its Jacobian's."""
        return eigenvalues

    def may_jump_within(self, row: Row, low: jax.Array, high: jax.Array) -> Any:
        """Whether a trajectory that stays in this box, round the present state, may yet jump."""
        return False

    def jumps_on_the_way_to(self, row: Row, x: jax.Array) -> Any:
        """To a state that is within a hair of the present one."""
        return False

    def jumps_without_end(self, row: Row) -> Any:
        return False

    @abc.abstractmethod
    def has_stopped_changing(self, row: Row) -> Any:
        """Whether the field will stay as it is at the point's present time."""

    @abc.abstractmethod
    def field_near_rest(self, row: Row, x: jax.Array) -> jax.Array:
        """The field whose roots are the equilibria near the present state."""

    def unforced(self, points: Points, is_present: Any = True) -> tuple[Dynamics, np.ndarray]:
        """On the host: a simpler system, and the points for which it is as good.

        With `is_present`, it need be so only while the other states are zero.
        """
        return self, np.zeros(len(points), bool)

    @property
    def compiled_in(self) -> tuple[object, ...]:
        kind = type(self).__name__, self.has_equilibria, self.transient > 0
        return *super().compiled_in, *kind

    # Advancing

    @property
    @abc.abstractmethod
    def sizes(self) -> Sizes:
        """Of the dimensions of any columns of the system's own."""

    @abc.abstractmethod
    def prepare(self, table: AnyTable, until: float) -> None:
        """On the host, before a run to this time: fill any columns of the system's own."""

    @abc.abstractmethod
    def restart(self, row: Row) -> None:
        """Make the `Trajectory` ready to go on, after its time or state was set from outside."""

    @property
    def jumps_at_start(self) -> bool:
        return self.field.events is not None and self.field.events.at_start is not None

    def leave_start(self, row: Row) -> None:
        """Make any jump that is due at time zero."""

    @abc.abstractmethod
    def may_stop(self, row: Row) -> Any:
        """Whether this is a good place to end a round."""

    @abc.abstractmethod
    def advance(self, row: Row, method: str, until: jax.Array) -> Step:
        """Try one step of the `Trajectory`, to no later than `until`."""

    @abc.abstractmethod
    def advance_tangents(
        self, row: Row, method: str, until: jax.Array, tangents: Tangents
    ) -> tuple[Step, jax.Array]:
        """As `advance`, and the images of the vectors under that step's derivative."""

    # Poincaré sections

    @property
    @abc.abstractmethod
    def ends_on_section(self) -> bool:
        """Whether a state means little unless it is taken on the section."""

    @abc.abstractmethod
    def place_section(self, row: Row, weight: jax.Array) -> None:
        """Put a section through the present state; `weight` makes the states comparable."""

    @abc.abstractmethod
    def next_stop(self, row: Row, until: jax.Array) -> jax.Array:
        """The time that the next step must not pass, if no crossing is to be missed."""

    @abc.abstractmethod
    def cross_section(self, row: Row, step: Step, weight: jax.Array) -> Crossing: ...

    # Periodic orbits

    @abc.abstractmethod
    def along_orbit(self, rate: Any) -> Any:
        """The way a point of a periodic orbit can be moved and stay one; zero if there is none."""

    @abc.abstractmethod
    def nearest_period(self, row: Row, time: jax.Array) -> jax.Array:
        """The nearest period that an orbit can have."""

    @abc.abstractmethod
    def equivalent_time(self, row: Row) -> jax.Array:
        """A time from which the future is as from now; an early one loses less to rounding."""
