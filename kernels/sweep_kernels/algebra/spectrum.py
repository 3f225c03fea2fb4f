"""The eigenvalues of a point's matrix, as stages that any other can call."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp

from sweep_kernels.algebra import eigenvalues
from sweep_kernels.engines.columns import STATE, Column, Part
from sweep_kernels.engines.kernel import Row
from sweep_kernels.engines.stages import code_of, go_to, stage_with


class Spectrum(Part):
    real = Column("the eigenvalues' real parts; NaN if they could not be found", STATE)
    imaginary = Column("their imaginary parts", STATE)


class QrIteration(Part):
    real = Column("the matrix, on its way to triangular form", STATE, STATE)
    imaginary = Column("its imaginary part", STATE, STATE)
    sweeps = Column("so far")
    resume = Column("the stage that follows", type=int)


def find_spectrum(row: Row, matrix: jax.Array, then: Any) -> None:
    iteration = QrIteration(row)
    iteration.real = matrix
    iteration.resume = code_of(then)
    go_to(row, reduce_matrix)


@stage_with(uses_system=False)
def reduce_matrix(_: object, row: Row) -> None:
    iteration = QrIteration(row)
    iteration.real, iteration.imaginary = eigenvalues.begin(iteration.real)
    iteration.sweeps = 0
    go_to(row, iterate_qr)


@stage_with(uses_system=False)
def iterate_qr(_: object, row: Row) -> None:
    iteration = QrIteration(row)
    spectrum = Spectrum(row)
    real, imaginary, converged = eigenvalues.sweep(
        iteration.real, iteration.imaginary, iteration.sweeps
    )
    iteration.real = real
    iteration.imaginary = imaginary
    iteration.sweeps = iteration.sweeps + 1
    spectrum.real = jnp.where(converged, jnp.diagonal(real), jnp.nan)
    spectrum.imaginary = jnp.diagonal(imaginary)
    row.repeat_until(converged | (iteration.sweeps >= eigenvalues.max_sweeps(len(real))))
    go_to(row, iteration.resume)
