"""The models that ship with the package, by name."""

from sweeps.models.builtin import naji_ridha  # noqa: F401  (importing registers them)
from sweeps.models.builtin.registry import BUILT_IN

__all__ = ["BUILT_IN"]
