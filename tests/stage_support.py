"""Run one stage of the kernels on a few points whose columns are set by hand.

    points = Bench(LINE).set(Trajectory, y=[0.4, 0.6], rtol=1e-9).run(some_stage)
    assert points.decisions == [Reason.PROVED, None]

A list has one entry for each point. A tuple is a vector, and anything else is the same for all.
"""

import inspect
import zlib

import jax.numpy as jnp
import numpy as np

from sweep_kernels.classify.verdict import Phase, Verdict
from sweep_kernels.dynamics.flow import Flow
from sweep_kernels.dynamics.forced import ForcedFlow
from sweep_kernels.engines.columns import STATE, Column, Part
from sweep_kernels.engines.kernel import Kernel
from sweep_kernels.engines.stages import FINISHED, MAX_VARIANTS, STAGES, Control
from sweep_kernels.integrate.trajectory import Trajectory
from sweep_kernels.orbits.inputs import table_for
from sweep_kernels.orbits.observers import Metric
from sweep_kernels.orbits.start import Origin
from sweep_kernels.points import Points, Question
from sweep_kernels.reasons import Reason
from sweep_kernels.structure.field import VectorField
from sweep_kernels.structure.structure import Structure


def _identity(function):
    """With its text, so that a cached kernel does not outlive an edit of a test."""
    return f"{function.__qualname__} {zlib.crc32(inspect.getsource(function).encode())}"


def system_of(function, states, kind=Flow, structure=None, parameters=4, **settings):
    """`structure` holds the fields of `Structure` that are not empty."""
    empty = dict.fromkeys(("nonnegative", "logarithmic", "signed", "fed", "groups"), ())
    structure = Structure(**empty | {"depth": (0,) * states} | (structure or {}))
    field = VectorField(function, _identity(function), states, parameters)
    return kind(field, structure, **settings)


def logarithms(*states):
    return {"nonnegative": states, "logarithmic": states}


def quadratic(t, x, p):
    """For each state by itself."""
    return p[0] + p[1] * x + p[2] * x**2


def linear(t, x, p):
    return p.reshape(2, 2) @ x


def leaky_exchange(t, x, p):
    return jnp.stack([x[1] - x[0] - p[0], x[0] - x[1]])


LINE = system_of(quadratic, 1)
SPECIES = system_of(quadratic, 1, structure=logarithms(0))
ANGLE = system_of(quadratic, 1, angles=(0,))
FORCED = system_of(quadratic, 1, ForcedFlow)
PLANE = system_of(linear, 2)
TWO_SPECIES = system_of(linear, 2, structure=logarithms(0, 1))
EXCHANGE = system_of(leaky_exchange, 2, structure=logarithms(0, 1) | {"all_totals": ((1.0, 1.0),)})


class Returned(Part):
    scalar = Column("what a function under test gave")
    vector = Column("the same, for each state", STATE)


def _by_point(value, count, shape):
    values = value if isinstance(value, list) else [value] * count
    assert len(values) == count
    return np.stack([np.broadcast_to(np.asarray(each, float), shape) for each in values], axis=-1)


class Bench:
    """Points after a thorough round, at time one, with every scale and unit one and rtol 1e-6."""

    def __init__(self, system, count=2, parameters=0.0, start=1.0, **question):
        self.system, self.count = system, count
        first = parameters[0] if isinstance(parameters, list) else parameters
        points = Points(
            _by_point(start, count, (system.coordinates.size,)),
            _by_point(parameters, count, np.shape(first) or (4,)),
            forcing_period=np.ones(count),
        )
        self.table = table_for(system, points, Question(**question))
        self.set(Trajectory, t=1, rtol=1e-6, peak=np.where(system.coordinates.is_log, 0, 1))
        self.set(Origin, extent=1).set(Metric, unit=1).set(Verdict, phase=Phase.THOROUGH)

    def set(self, part, **values):
        for name, value in values.items():
            column = part.columns[name]
            self.table.write(column, _by_point(value, self.count, column.shape(self.table.sizes)))
        return self

    def __getitem__(self, column):
        """A list with an entry for each point. A vector of one entry comes as a number."""
        values = np.moveaxis(self.table.read(column), -1, 0)
        return (values.ravel() if values.size == self.count else values).tolist()

    def run(self, stage, variant=0):
        """This stage alone."""
        self.system.launch(self.table, stage, variant, np.arange(self.count))
        return self

    def run_from(self, stage=None):
        """This stage, or the one awaited, and all that follow. A test ends where it reports."""
        if stage:
            self.set(Control, stage=stage.code)
        self.system.run_stages(self.table)
        return self

    def apply(self, function):
        """Run `function(system, row)` as a kernel."""

        def body(row):
            value = function(self.system, row)
            if value is not None:
                Returned(row).vector, Returned(row).scalar = value, jnp.ravel(value)[0]

        self.system.engine.run(Kernel(_identity(function), body), self.table)
        return self

    def value_of(self, function):
        """What `function(system, row)` returns: one number, or the first state's."""
        return self.apply(function)[Returned.scalar]

    @property
    def reasons(self):
        return [Reason(code) if code else None for code in self[Verdict.reason]]

    @property
    def decisions(self):
        """The reasons that stand."""
        return [
            each if final else None for each, final in zip(self.reasons, self[Verdict.is_final])
        ]

    @property
    def next_stages(self):
        """None where a test has reported back."""
        codes = self[Control.stage]
        return [None if code == FINISHED else STAGES[code - code % MAX_VARIANTS] for code in codes]
