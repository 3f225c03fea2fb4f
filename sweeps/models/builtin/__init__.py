"""The models that ship with the package, by name."""

from sweeps.models.builtin import (  # noqa: F401  (importing registers them)
    examples,
    lagui_five,
    lagui_one_and_two,
    lagui_three,
    naji_ridha,
    prasad,
)
from sweeps.models.builtin.registry import BUILT_IN

__all__ = ["BUILT_IN"]
