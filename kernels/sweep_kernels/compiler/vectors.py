"""Write LLVM instructions on vectors, through Python's operators."""

from __future__ import annotations

import struct

import numpy as np


class Builder:
    """Collects the text of one function whose vectors have `lanes` floats of `bits` bits."""

    def __init__(self, lanes: int, bits: int) -> None:
        self.lanes = lanes
        self.bits = bits
        self.real = "double" if bits == 64 else "float"
        self.integer = f"i{bits}"
        self.lines: list[str] = []
        self.declarations: set[str] = set()
        self.block = "entry"
        self._count = 0

    def name(self) -> str:
        self._count += 1
        return f"v{self._count}"

    def type(self, element: str) -> str:
        return f"<{self.lanes} x {element}>"

    def statement(self, text: str) -> None:
        self.lines.append(f"  {text}")

    def assign(self, text: str) -> str:
        name = f"%{self.name()}"
        self.statement(f"{name} = {text}")
        return name

    def start_block(self, label: str) -> None:
        self.lines.append(f"{label}:")
        self.block = label

    def vector(self, element: str, text: str) -> Vector:
        return Vector(self, element, self.assign(text))

    def constant(self, value: float, element: str | None = None) -> Vector:
        element = element or ("i1" if isinstance(value, bool) else self.real)
        if element.startswith("i"):
            literal = str(int(value))
        else:
            with np.errstate(over="ignore"):
                rounded = value if element == "double" else float(np.float32(value))
            literal = "0x" + struct.pack(">d", rounded).hex()
        return Vector(self, element, f"splat ({element} {literal})")

    def call(self, intrinsic: str, first: Vector, *others: Vector | float) -> Vector:
        name = f"@llvm.{intrinsic}.v{self.lanes}f{self.bits}"
        operands = [first, *map(first.like, others)]
        self.declarations.add(
            f"declare {first.type} {name}({', '.join(each.type for each in operands)})"
        )
        return self.vector(
            first.element, f"call {first.type} {name}({', '.join(map(str, operands))})"
        )

    def function(self, parameters: str) -> str:
        """The whole text, as the function `run`. `!0` marks a branch that is seldom taken."""
        return "\n".join([
            f"define void @run({parameters})"
            ' nounwind "min-legal-vector-width"="512" "prefer-vector-width"="512" {',
            *self.lines,
            "}",
            *sorted(self.declarations),
            '!0 = !{!"branch_weights", i32 1, i32 100000}',
        ])  # fmt: skip

    def any_lane(self, mask: Vector) -> str:
        bits = self.assign(f"bitcast {mask} to i{self.lanes}")
        return self.assign(f"icmp ne i{self.lanes} {bits}, 0")


class Vector:
    """An LLVM value. Comparisons give masks; `mask.choose(a, b)` selects lane by lane."""

    def __init__(self, builder: Builder, element: str, ref: str) -> None:
        self.builder = builder
        self.element = element
        self.ref = ref
        self.type = builder.type(element)

    def __str__(self) -> str:
        return f"{self.type} {self.ref}"

    @property
    def is_constant(self) -> bool:
        return not self.ref.startswith("%")

    def like(self, value: Vector | float) -> Vector:
        return value if isinstance(value, Vector) else self.builder.constant(value, self.element)

    def binary(self, instruction: str, other: Vector | float) -> Vector:
        return self.builder.vector(self.element, f"{instruction} {self}, {self.like(other).ref}")

    def compare(self, predicate: str, other: Vector | float) -> Vector:
        instruction = "icmp" if self.element.startswith("i") else "fcmp"
        return self.builder.vector(
            "i1", f"{instruction} {predicate} {self}, {self.like(other).ref}"
        )

    def cast(self, instruction: str, element: str) -> Vector:
        if element == self.element:
            return self
        return self.builder.vector(element, f"{instruction} {self} to {self.builder.type(element)}")

    def choose(self, chosen: Vector | float, other: Vector | float) -> Vector:
        a, b = (x if isinstance(x, Vector) else self.builder.constant(x) for x in (chosen, other))
        return self.builder.vector(a.element, f"select {self}, {a}, {b}")

    def call(self, intrinsic: str, *others: Vector | float) -> Vector:
        return self.builder.call(intrinsic, self, *others)

    def fma(self, factor: Vector | float, term: Vector | float) -> Vector:
        return self.call("fma", factor, term)

    def to_bits(self) -> Vector:
        return self.cast("bitcast", self.builder.integer)

    def from_bits(self) -> Vector:
        return self.cast("bitcast", self.builder.real)

    def __add__(self, other: Vector | float) -> Vector:
        return self.binary("fadd", other)

    def __sub__(self, other: Vector | float) -> Vector:
        return self.binary("fsub", other)

    def __rsub__(self, other: float) -> Vector:
        return self.like(other) - self

    def __mul__(self, other: Vector | float) -> Vector:
        return self.binary("fmul", other)

    def __truediv__(self, other: Vector | float) -> Vector:
        return self.binary("fdiv", other)

    def __rtruediv__(self, other: float) -> Vector:
        return self.like(other) / self

    def __neg__(self) -> Vector:
        return self.builder.vector(self.element, f"fneg {self}")

    def __abs__(self) -> Vector:
        return self.call("fabs")

    def __lt__(self, other: Vector | float) -> Vector:
        return self.compare("olt", other)

    def __gt__(self, other: Vector | float) -> Vector:
        return self.compare("ogt", other)

    def __and__(self, other: Vector | int) -> Vector:
        return self.binary("and", other)

    def __or__(self, other: Vector | int) -> Vector:
        return self.binary("or", other)

    def __invert__(self) -> Vector:
        return self.binary("xor", True)

    def equals(self, other: Vector | float) -> Vector:
        return self.compare("oeq", other)
