"""Counters, addresses, loops and branches in LLVM's text."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from sweep_kernels.compiler.vectors import Builder, Vector


@dataclass(frozen=True)
class Integer:
    builder: Builder
    ref: str
    type = "i64"

    def _binary(self, instruction: str, other: Index) -> Integer:
        return Integer(self.builder, self.builder.assign(f"{instruction} i64 {self}, {other}"))

    def __str__(self) -> str:
        return self.ref

    def __add__(self, other: Index) -> Integer:
        return self if other == 0 else self._binary("add nsw", other)

    __radd__ = __add__

    def __sub__(self, other: Index) -> Integer:
        return self._binary("sub nsw", other)

    def __mul__(self, other: Index) -> Integer:
        return self if other == 1 else self._binary("mul nsw", other)

    def as_vector(self) -> Vector:
        b = self.builder
        return splat(b, b.assign(f"sitofp i64 {self} to {b.real}"))


Index = Integer | int


def splat(b: Builder, scalar: str) -> Vector:
    """A number in every lane."""
    vector = b.type(b.real)
    first = b.assign(f"insertelement {vector} poison, {b.real} {scalar}, i64 0")
    return b.vector(
        b.real, f"shufflevector {vector} {first}, {vector} poison, {b.type('i32')} zeroinitializer"
    )


@dataclass(frozen=True)
class Memory:
    """An array of vectors, or of scalars of an LLVM type."""

    builder: Builder
    ref: str
    element: str

    def __add__(self, index: Index) -> Memory:
        address = f"getelementptr inbounds {self.element}, ptr {self.ref}, i64 {index}"
        return Memory(self.builder, self.builder.assign(address), self.element)

    def of(self, element: str) -> Memory:
        return Memory(self.builder, self.ref, element)

    def load(self, index: Index) -> str:
        return self.builder.assign(f"load {self.element}, ptr {(self + index).ref}")

    def store(self, index: Index, value: str) -> None:
        self.builder.statement(f"store {self.element} {value}, ptr {(self + index).ref}")

    def __getitem__(self, index: Index) -> Vector:
        b = self.builder
        loaded = self.load(index)
        return splat(b, loaded) if self.element == b.real else Vector(b, b.real, loaded)

    def __setitem__(self, index: Index, value: Vector) -> None:
        self.store(index, value.ref)

    def integer(self, index: Index) -> Integer:
        b = self.builder
        loaded = self.load(index)
        if self.element != "i64":
            instruction = "sext" if self.element == "i32" else "fptosi"
            loaded = b.assign(f"{instruction} {self.element} {loaded} to i64")
        return Integer(b, loaded)

    def pointer(self, index: Index, element: str) -> Memory:
        return Memory(self.builder, self.load(index), element)


@dataclass
class Iteration:
    """Set `carried` at the end of the body. After the loop it holds the last values."""

    index: Integer
    carried: list[Any]


def _phi_like(value: Vector | Integer) -> Any:
    b = value.builder
    name = f"%{b.name()}"
    return Vector(b, value.element, name) if isinstance(value, Vector) else Integer(b, name)


@contextlib.contextmanager
def counting(
    b: Builder, first: Index, end: Index, *carried: Vector | Integer
) -> Iterator[Iteration]:
    """`for index in range(first, end)`."""
    before = b.block
    (test, body, after) = (b.name() for _ in range(3))
    initial = [Integer(b, str(first)), *carried]
    index, *current = phis = [_phi_like(value) for value in initial]
    b.statement(f"br label %{test}")
    b.start_block(test)
    top = len(b.lines)
    b.lines += [""] * len(phis)
    goes_on = b.assign(f"icmp slt i64 {index}, {end}")
    b.statement(f"br i1 {goes_on}, label %{body}, label %{after}")
    b.start_block(body)
    iteration = Iteration(index, list(current))
    yield iteration
    b.lines[top : top + len(phis)] = [
        f"  {phi.ref} = phi {phi.type} [{start.ref}, %{before}], [{following.ref}, %{b.block}]"
        for phi, start, following in zip(phis, initial, [index + 1, *iteration.carried])
    ]
    b.statement(f"br label %{test}")
    b.start_block(after)
    iteration.carried = current


@contextlib.contextmanager
def if_any(mask: Vector) -> Iterator[None]:
    """The body is skipped if the mask is false in every lane."""
    b = mask.builder
    body = b.name()
    after = b.name()
    b.statement(f"br i1 {b.any_lane(mask)}, label %{body}, label %{after}")
    b.start_block(body)
    yield
    b.statement(f"br label %{after}")
    b.start_block(after)
