"""A regime is a kind of behaviour with its survivors. Its code depends on nothing else, so chunks
computed anywhere agree: the kind in the low four bits, then one bit for each state."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from sweep_kernels.outcome import Kind
from sweeps.layout.variables import flag_attributes

MAX_STATES_AS_BITS = 58  # beyond this the code holds the number of survivors instead


def has_attractor(kind: Any) -> Any:
    return (kind >= Kind.EQUILIBRIUM) & (kind <= Kind.HETEROCLINIC)


def regime_codes(kind: np.ndarray, survives: np.ndarray) -> np.ndarray:
    """`survives` has the states along its first axis."""
    survivors = np.zeros(kind.shape, np.int64)
    for i, row in enumerate(survives):
        survivors += row.astype(np.int64) << (i if len(survives) <= MAX_STATES_AS_BITS else 0)
    return kind + 16 * survivors * has_attractor(kind)


def kind_of(code: int) -> Kind:
    return Kind(code % 16)


def kinds_of(codes: np.ndarray) -> np.ndarray:
    return codes & 15


class Regimes:
    """The names of a model's regimes."""

    def __init__(self, states: Sequence[str], named: Mapping[str, Iterable[str]]) -> None:
        self.states = tuple(states)
        self.named: dict[int, str] = {}
        for name, present in named.items() if len(states) <= MAX_STATES_AS_BITS else ():
            survives = np.isin(self.states, list(present))
            self.named[int(regime_codes(np.array(Kind.EQUILIBRIUM), survives))] = name

    @classmethod
    def of_model(cls, description: Mapping[str, Any]) -> Regimes:
        return cls(description["states"], description.get("regimes", {}))

    def survivors(self, code: int) -> list[str]:
        if len(self.states) > MAX_STATES_AS_BITS:
            return [f"{code // 16}_of_{len(self.states)}"]
        return [state for i, state in enumerate(self.states) if code // 16 >> i & 1]

    def name(self, code: int) -> str:
        """One word, as CF flags require: `E9`, `periodic_x+y`, `unbounded`."""
        kind = kind_of(code).name.lower()
        if not has_attractor(kind_of(code)):
            return kind
        return self.named.get(code) or f"{kind}_{'+'.join(self.survivors(code)) or 'none'}"

    def label(self, code: int) -> str:
        """For people: `E9: x1, x2, x3, x4`."""
        kind = kind_of(code).name.lower()
        if not has_attractor(kind_of(code)):
            return kind
        return f"{self.named.get(code, kind)}: {', '.join(self.survivors(code)) or 'none survive'}"

    def attributes(self, codes: Iterable[int]) -> dict[str, Any]:
        return flag_attributes({code: self.name(code) for code in sorted(codes)})
