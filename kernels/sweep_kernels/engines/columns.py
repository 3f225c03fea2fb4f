"""The state of a point, declared column by column.

Each part of the numerics declares what it keeps about a point, once:

    class Pendulum(Part):
        angles = Column("from the vertical", STATE)
        is_upright = Column("whether it has come to stand", type=bool)

`Pendulum(row).angles` then reads or writes one point's values inside a kernel, and
`Pendulum(table).angles` every point's on the host. Tables allocate from these declarations, so a
misspelt name is an error, and `DECLARED` lists all that a point can hold.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping
from enum import Enum
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, overload


class Dimension(Enum):
    """An axis of a column. Each table gives it a size."""

    STATE = "state"
    PARAMETER = "parameter"
    EXPONENT = "exponent"
    PEAK = "peak"
    SWITCH = "switch"
    SURFACE = "surface"
    EVENT = "event"
    OUTPUT = "output"
    ARGUMENT = "argument"
    VALUE = "value"
    COLOUR = "colour"  # of a Jacobian's columns


STATE, PARAMETER, EXPONENT, PEAK, SWITCH, SURFACE, EVENT, OUTPUT, ARGUMENT, VALUE, COLOUR = (
    Dimension
)
# The same in every table of one engine
OF_THE_MODEL = (STATE, PARAMETER, SWITCH, SURFACE, EVENT, COLOUR)
Sizes = Mapping[Dimension, int]

DECLARED: dict[str, Column] = {}


class Column:
    """Stored as float64 whatever its `type`, which is what a reader gets."""

    name: str  # "Part.attribute"

    def __init__(
        self, meaning: str, *dimensions: Dimension, type: type = float, initial: float = 0.0
    ) -> None:
        self.meaning = meaning
        self.dimensions = dimensions
        self.type = type
        self.initial = initial

    def shape(self, sizes: Sizes) -> tuple[int, ...]:
        return tuple(sizes[dimension] for dimension in self.dimensions)

    @overload
    def __get__(self, part: None, owner: type) -> Column: ...
    @overload
    def __get__(self, part: Part, owner: type) -> Any: ...
    def __get__(self, part: Part | None, owner: type) -> Any:
        return self if part is None else part._source.read(self)

    def __set__(self, part: Part, value: Any) -> None:
        part._source.write(self, value)


class Source(Protocol):
    """A row or a table."""

    def read(self, column: Column) -> Any: ...
    def write(self, column: Column, value: Any) -> None: ...


class Part:
    """A group of columns. A subclass gets columns of its own, and so can hold a copy."""

    columns: ClassVar[dict[str, Column]] = {}
    _source: Source

    def __init_subclass__(cls) -> None:
        own = {name: value for name, value in vars(cls).items() if isinstance(value, Column)}
        cls.columns = {name: copy.copy(column) for name, column in cls.columns.items()} | own
        for name, column in cls.columns.items():
            column.name = f"{cls.__name__}.{name}"
            if DECLARED.setdefault(column.name, column) is not column:
                raise TypeError(f"the column {column.name} is declared twice")
            setattr(cls, name, column)

    def __init__(self, source: Source) -> None:
        object.__setattr__(self, "_source", source)

    def copy_from(self, other: Part) -> None:
        """Take the values of the columns that both parts have."""
        for name in self.columns:
            if name in other.columns:
                setattr(self, name, getattr(other, name))

    if not TYPE_CHECKING:  # or the type checker would accept any name

        def __setattr__(self, name: str, value: Any) -> None:
            if name not in self.columns:
                raise AttributeError(f"{type(self).__name__} declares no column '{name}'")
            object.__setattr__(self, name, value)
