"""diffrax's solvers by name. Importing diffrax takes a second, so cached kernels go without it."""

from __future__ import annotations

from typing import Any

from sweep_kernels.algebra.sparsity import Layout

EXPLICIT = ("tsit5", "dopri5", "dopri8", "bosh3", "heun", "midpoint", "ralston")
IMPLICIT = ("kvaerno3", "kvaerno4", "kvaerno5")  # these iterate, so they run on `xla` only
METHODS = (*EXPLICIT, "rodas4", *IMPLICIT)


def make_solver(method: str, rtol: float, layout: Layout) -> Any:
    import diffrax

    if method == "rodas4":
        from sweep_kernels.integrate.rosenbrock import Rodas4

        return Rodas4(layout)
    solver = getattr(diffrax, method.capitalize())
    if method in IMPLICIT:
        root_finder = diffrax.VeryChord(rtol=rtol, atol=rtol * 1e-2)
        return solver(scan_kind="lax", root_finder=root_finder)
    return solver(scan_kind="lax")
