"""Keep a trajectory's place, while a test uses its columns to integrate somewhere else."""

from __future__ import annotations

from sweep_kernels.dynamics.interface import Dynamics
from sweep_kernels.engines.kernel import Row
from sweep_kernels.integrate.trajectory import Trajectory
from sweep_kernels.orbits.observers import Metric
from sweep_kernels.orbits.variational import Tangent


class SavedTrajectory(Trajectory):
    """As the test found it."""


class SavedTangent(Tangent):
    """As the test found it."""


class SavedMetric(Metric):
    """As the test found it."""


def save_trajectory(row: Row) -> None:
    SavedTrajectory(row).copy_from(Trajectory(row))
    SavedTangent(row).copy_from(Tangent(row))
    SavedMetric(row).copy_from(Metric(row))


def restore_trajectory(system: Dynamics, row: Row) -> None:
    Trajectory(row).copy_from(SavedTrajectory(row))
    Tangent(row).copy_from(SavedTangent(row))
    Metric(row).copy_from(SavedMetric(row))
    system.restart(row)
