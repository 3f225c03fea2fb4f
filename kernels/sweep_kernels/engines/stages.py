"""A computation as stages: kernels that each say where a point goes next.

A point carries the code of the stage it waits for. The host launches a stage on all who wait
there, and learns only how many now wait at each. So every decision about a point is made inside a
kernel, and a point's result cannot depend on the others or on the order of launches.

A stage that serves several callers, as integrating does, has a column `resume` for the stage to go
back to.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sweep_kernels.engines.columns import Column, Dimension, Part
from sweep_kernels.engines.kernel import Row
from sweep_kernels.engines.table import AnyTable

FINISHED = 0  # the code of a point that waits for nothing
MAX_VARIANTS = 4
_CODES = 2**21  # with the variants, few enough to be exact in float32


class Control(Part):
    stage = Column("the code of the stage that the point waits for", type=int)


@dataclass(frozen=True)
class Stage:
    """`body(system, row)` is a kernel. It must send the point on, with `go_to`."""

    name: str
    body: Callable[..., None]
    # If more than one, the body also takes the variant's number, which is added to the code.
    variants: int = 1
    is_long: bool = False  # it integrates, so it is worth filling its queue first
    is_common: bool = False  # nearly every point meets it, however soon it is decided
    dimensions: tuple[Dimension, ...] = ()  # as for `Kernel`
    uses_system: bool = True  # if not, all models of one size share its machine code
    code: int = field(init=False)

    def __post_init__(self) -> None:
        # From the name, since cached machine code holds it and the order of imports may vary.
        code = MAX_VARIANTS * (1 + zlib.crc32(self.name.encode()) % _CODES)
        object.__setattr__(self, "code", code)
        if STAGES.setdefault(code, self) is not self:
            raise TypeError(f"{self.name} has the code of {STAGES[code].name}; rename one")


STAGES: dict[int, Stage] = {}


def stage_with(**options: Any) -> Callable[[Callable[..., None]], Stage]:
    return lambda body: Stage(f"{body.__module__}.{body.__name__}", body, **options)


stage = stage_with()
common_stage = stage_with(is_common=True)


def code_of(destination: Any) -> Any:
    return destination.code if isinstance(destination, Stage) else destination


def go_to(row: Row, destination: Any, when: Any = True) -> None:
    """Send the point to a stage, given as such or by its code. It acts as a `return`."""
    with row.where(when):
        Control(row).stage = code_of(destination)
        row.leave()


def run_stages(table: AnyTable, launch: Callable[[Stage, int, np.ndarray], None]) -> None:
    """Call `launch(stage, variant, points)` until every point is finished.

    Short stages go first, so that the long ones find their queues, and their lanes, full.
    """
    queues = table.queues(Control.stage)

    def urgency(code: int) -> tuple[bool, int]:
        return not STAGES[code - code % MAX_VARIANTS].is_long, queues.counts[code]

    while waiting := queues.counts.keys() - {FINISHED}:
        code = max(waiting, key=urgency)
        points = queues.take(code)
        variant = code % MAX_VARIANTS
        launch(STAGES[code - variant], variant, points)
        queues.put_back(len(points))
