"""Arithmetic written as text. It is parsed into a list of operations, and never run as code."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

from sweeps.errors import StudyError, shown, suggestion

MAX_LENGTH = 20_000
MAX_NESTING = 100  # of brackets

_ARRAY_FUNCTIONS = {
    **{name: (name, 1) for name in (
        "abs", "exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "cbrt", "sign", "floor",
        "ceil", "sin", "cos", "tan", "sinh", "cosh", "tanh", "arcsin", "arccos", "arctan",
        "arcsinh", "arccosh", "arctanh",
    )},
    **{f"a{name}": (f"arc{name}", 1) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "ln": ("log", 1), "atan2": ("arctan2", 2), "arctan2": ("arctan2", 2), "pow": ("power", 2),
    "min": ("minimum", 2), "max": ("maximum", 2), "mod": ("mod", 2), "clip": ("clip", 3),
    "where": ("where", 3),
}  # fmt: skip
_OPERATORS = {  # precedence and array function
    "<": (1, "less"), "<=": (1, "less_equal"), ">": (1, "greater"), ">=": (1, "greater_equal"),
    "+": (2, "add"), "-": (2, "subtract"), "*": (3, "multiply"), "/": (3, "divide"),
    "%": (3, "mod"), "^": (5, "power"), "**": (5, "power"),
}  # fmt: skip
_SIGN_PRECEDENCE = 4  # -x^2 is -(x^2)
_TYPOGRAPHY = str.maketrans("−–×·⋅∗÷", "--****/")
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)|(?P<symbol>\*\*|<=|>=|\S))"
)


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


class _Call(NamedTuple):
    function: str
    arguments: int


class Expression:
    """`place` says where the text came from, for messages."""

    def __init__(self, text: str, place: str, operators: Collection[str] = ()) -> None:
        """`operators` are further functions of one argument, given values like names."""
        if len(text) > MAX_LENGTH:
            raise StudyError(f"{place}: longer than the limit of {MAX_LENGTH:,} characters")
        self.text, self.place = text, place
        self._steps = _Parser(text.translate(_TYPOGRAPHY), place, operators).parse()
        self.names = tuple(dict.fromkeys(step for step in self._steps if isinstance(step, str)))

    def check_names(self, known: Collection[str]) -> None:
        for name in self.names:
            if name not in known and name not in ("pi", "π"):
                raise StudyError(
                    f"{self.place}: '{name}' has no value here; give it one under [parameters]"
                    + suggestion(name, known)
                )

    def evaluate(self, values: Mapping[str, Any], xp: Any) -> Any:
        """`xp` is `numpy` or `jax.numpy`."""
        stack: list[Any] = []
        for step in self._steps:
            if isinstance(step, _Call):
                arguments = stack[-step.arguments :]
                del stack[-step.arguments :]
                function: Callable[..., Any] = getattr(xp, step.function, None) or values[step[0]]
                if step.function == "power" and arguments[1].__class__ is float:
                    whole = arguments[1].is_integer() and abs(arguments[1]) < 100
                    arguments[1] = int(arguments[1]) if whole else arguments[1]
                result = function(*arguments)
                stack.append(result * 1.0 if result.dtype == bool else result)
            else:
                stack.append(values.get(step, math.pi) if isinstance(step, str) else step)
        return stack.pop()


class _Parser:
    """Precedence climbing, writing numbers, names and calls in postfix order."""

    def __init__(self, text: str, place: str, operators: Collection[str]) -> None:
        self.text, self.place = text, place
        self.functions = {**_ARRAY_FUNCTIONS, **{name: (name, 1) for name in operators}}
        self.tokens = [
            _Token(kind, match[kind], match.start(kind) + 1)
            for match in _TOKEN.finditer(text.rstrip())
            if (kind := match.lastgroup)
        ]
        self.tokens = [_Token("end", "", len(text) + 1), *reversed(self.tokens)]
        self.steps: list[float | str | _Call] = []

    def parse(self) -> list[float | str | _Call]:
        try:
            self._expression(0, depth=0)
        except RecursionError:
            token = self.tokens[-1] if self.tokens else _Token("end", "", len(self.text) + 1)
            raise self._error(token, "too many signs or powers in a row") from None
        self._expect("")
        return self.steps

    def _error(self, token: _Token, cause: str) -> StudyError:
        return StudyError(f"{self.place}: {cause} (column {token.column} of {shown(self.text)})")

    def _expect(self, text: str) -> None:
        token = self.tokens[-1]
        if token.text == text:
            self.tokens.pop()
        elif token.kind == "end":
            raise self._error(token, f"'{text}' is missing")
        elif token.kind != "symbol" or token.text == "(":
            raise self._error(token, f"an operator such as * is missing before {shown(token.text)}")
        elif token.text == "," and self.tokens[-2].kind == "number":
            raise self._error(token, "unexpected ','; write a decimal comma as a point")
        else:
            raise self._error(token, f"unexpected {shown(token.text)}")

    def _expression(self, binding: int, depth: int) -> None:
        if depth > MAX_NESTING:
            raise self._error(
                self.tokens[-1], f"nested deeper than the limit of {MAX_NESTING} brackets"
            )
        self._operand(depth)
        compared = False
        while _OPERATORS.get(self.tokens[-1].text, (0,))[0] > binding:
            token = self.tokens.pop()
            precedence, function = _OPERATORS[token.text]
            if precedence == 1 and compared:
                raise self._error(token, "write a < b < c as (a < b)*(b < c)")
            compared = precedence == 1
            self._expression(precedence - (function == "power"), depth)
            self.steps.append(_Call(function, 2))

    def _operand(self, depth: int) -> None:
        token = self.tokens.pop()
        if token.kind == "number":
            if math.isinf(float(token.text)):
                raise self._error(token, "the number is too large")
            self.steps.append(float(token.text))
        elif token.kind == "name" and self.tokens[-1].text == "(":
            self._call(token, depth)
        elif token.kind == "name":
            self.steps.append(token.text)
        elif token.text in ("+", "-"):
            self._expression(_SIGN_PRECEDENCE, depth)
            if token.text == "-":
                self.steps.append(_Call("negative", 1))
        elif token.text == "(":
            self._expression(0, depth + 1)
            self._expect(")")
        else:
            found = shown(token.text) if token.text else "the end"
            raise self._error(token, f"expected a number or a name, found {found}")

    def _call(self, token: _Token, depth: int) -> None:
        if token.text not in self.functions:
            raise self._error(
                token,
                f"{shown(token.text)} is not a function (a product needs *)"
                + suggestion(token.text, self.functions),
            )
        function, expected = self.functions[token.text]
        given = 0
        while given == 0 or self.tokens[-1].text == ",":
            self.tokens.pop()
            self._expression(0, depth + 1)
            given += 1
        self._expect(")")
        if given != expected:
            raise self._error(token, f"{token.text} takes {expected} argument(s), not {given}")
        self.steps.append(_Call(function, expected))
