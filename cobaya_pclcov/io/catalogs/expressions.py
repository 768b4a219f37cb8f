"""Arithmetic on columns. A text becomes a list of NumPy's functions: Python never sees it.

The parser is our own since only the file can tell a path of HDF5, `shear/e1`, from a division.
"""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ...common import Array
from .columns import Column

FUNCTIONS: dict[str, np.ufunc] = {
    name: getattr(np, name)
    for name in ("sqrt", "abs", "exp", "log", "log10", "sin", "cos", "tan", "degrees", "radians")
}
_OPERATORS: dict[str, np.ufunc] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
_LONGEST = 2000  # characters
_DEEPEST = 40  # parentheses, signs and powers within each other
_NUMBER = r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?(?![\w.])"
_PATH = r"/?[\w.]+(/[\w.]+){0,15}"
_QUOTED = r"`[^`]+`"
_INDEX = r"(\[\s*[0-9]{1,9}\s*(,\s*[0-9]{1,9}\s*)*\]\s*)+"


class NoExpressionError(ValueError):
    """Says why, as a clause."""


class Operand(NamedTuple):
    column: Column
    element: tuple[int, ...] = ()
    """Its index, if each row holds an array."""

    def __str__(self) -> str:
        return f"{self.column}{list(self.element) or ''}"


class Expression(NamedTuple):
    steps: tuple[Operand | float | np.ufunc, ...]
    """Each function follows its arguments."""

    @property
    def operands(self) -> list[Operand]:
        return list(dict.fromkeys(step for step in self.steps if isinstance(step, Operand)))

    @property
    def is_plain(self) -> bool:
        """Whether it is a column or an element, as it is stored."""
        return len(self.steps) == 1

    def evaluate(self, floats: Mapping[Operand, Array]) -> Array:
        """NaN wherever any step is not finite: 1 / (1 / 0) and NaN ** 0 are no numbers."""
        stack: list[Array] = []
        is_finite: Array = np.array(True)
        with np.errstate(all="ignore"):
            for step in self.steps:
                if isinstance(step, np.ufunc):
                    stack[-step.nin :] = [step(*stack[-step.nin :])]
                else:
                    stack.append(floats[step] if isinstance(step, Operand) else np.array(step))
                is_finite = is_finite & np.isfinite(stack[-1])
        return np.where(is_finite, stack[0], np.nan)


def parse_expression(given: Column, is_column: Callable[[str], bool]) -> Expression:
    """A column of that very name comes first. The caller finds out if an operand is none."""
    if isinstance(given, int) or is_column(given):
        return Expression((Operand(given),))
    if len(given) > _LONGEST:
        raise NoExpressionError(f"it has over {_LONGEST} characters")
    expression = _Parser(given, is_column).whole()
    if not expression.operands:
        raise NoExpressionError("it uses no column. In arithmetic, column number 3 is `3`")
    return expression


def names_within(given: Column) -> list[Column]:
    """What may be columns, as far as that shows without the file: `a/b` may be one or two."""
    try:
        return [operand.column for operand in parse_expression(given, lambda _: False).operands]
    except NoExpressionError:
        return [given]


def possible_columns(given: Column) -> list[Column]:
    """All that any file could make of a text."""
    found: list[Column] = [given]
    for quoted in re.findall(_QUOTED, str(given)):
        found.append(_unquoted(quoted))
    for path in re.finditer(rf"[\w./]+({_INDEX})?", str(given)[:_LONGEST]):
        for parts in (path[0].strip().split("/"), path[0].partition("[")[0].split("/")):
            ends = range(1, len(parts) + 1)
            found += ["/".join(parts[i:end]) for end in ends for i in range(end)[-16:]]
    return list(dict.fromkeys(filter(lambda name: name != "", found)))


def _unquoted(quoted: str) -> Column:
    name = quoted.strip("`")
    return int(name) if name.isdecimal() else name


class _Parser:
    """By recursive descent, with the precedence of Python."""

    def __init__(self, text: str, is_column: Callable[[str], bool]) -> None:
        self._rest, self._is_column = text.strip(), is_column
        self._steps: list[Operand | float | np.ufunc] = []

    def whole(self) -> Expression:
        self._sum(0)
        if self._rest:
            raise self._expected("one of + - * / **")
        return Expression(tuple(self._steps))

    def _take(self, pattern: str) -> str:
        """What matches at the start of the rest, or an empty string."""
        found = re.match(pattern, self._rest)
        if not found:
            return ""
        self._rest = self._rest[found.end() :].lstrip()
        return found[0]

    def _expected(self, what: str) -> NoExpressionError:
        place = f"at '{self._rest[:20]}'" if self._rest else "at its end"
        return NoExpressionError(f"{what} is expected {place}")

    def _sum(self, depth: int) -> None:
        self._product(depth)
        while sign := self._take(r"[-+]"):
            self._product(depth)
            self._steps.append(_OPERATORS[sign])

    def _product(self, depth: int) -> None:
        self._factor(depth)
        while sign := self._take(r"\*|/(?!/)"):
            self._factor(depth)
            self._steps.append(_OPERATORS[sign])

    def _factor(self, depth: int) -> None:
        if depth > _DEEPEST:
            raise NoExpressionError(f"it is nested over {_DEEPEST} deep")
        if sign := self._take(r"[-+]"):
            self._factor(depth + 1)
            self._steps.append(np.negative if sign == "-" else np.positive)
            return
        self._atom(depth)
        if self._take(r"\*\*"):
            self._factor(depth + 1)
            self._steps.append(np.power)

    def _atom(self, depth: int) -> None:
        if opening := self._take(r"(\w+\s*)?\("):
            name = opening[:-1].strip().lower()
            if name and name not in FUNCTIONS:
                raise NoExpressionError(f"{name} is none of the functions {', '.join(FUNCTIONS)}")
            self._sum(depth + 1)
            if not self._take(r"\)"):
                raise self._expected("')'")
            if name:
                self._steps.append(FUNCTIONS[name])
        elif quoted := self._take(_QUOTED):
            self._steps.append(self._element(_unquoted(quoted)))
        elif name := self._longest_column():
            self._steps.append(self._element(name))
        elif number := self._take(_NUMBER):
            self._steps.append(float(number))
        elif self._take(r"(?i)pi(?![\w.])"):
            self._steps.append(np.pi)
        elif name := self._take(_PATH):
            self._steps.append(self._element(name))
        else:
            raise self._expected("a column or a number")

    def _longest_column(self) -> str:
        """Of `a/b/c[0]`, `a/b/c`, `a/b` and `a`."""
        path = re.match(rf"(?P<name>{_PATH})({_INDEX})?", self._rest)
        if not path:
            return ""
        parts = path["name"].split("/")
        names = ["/".join(parts[:end]) for end in range(len(parts), 0, -1)]
        for name in (path[0].strip(), *names):
            if name and not re.fullmatch(_NUMBER, name) and self._is_column(name):
                return self._take(re.escape(name))
        return ""

    def _element(self, column: Column) -> Operand:
        index = self._take(_INDEX)
        if self._rest.startswith("["):
            raise self._expected("an index from 0, such as [2],")
        return Operand(column, tuple(map(int, re.findall(r"[0-9]+", index))))
