"""What an option names in a catalogue: a column, an element of one, or arithmetic on them."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...common import Array, log
from ...parallel.workers import Progress
from ..files import Source
from .columns import Column, as_floats
from .expressions import Expression, NoExpressionError, Operand, parse_expression
from .joins import CatalogFile, ColumnPlace, JoinedReader, open_joined


class Stored(NamedTuple):
    """The values of an operand, as a `ColumnReader` gives them, and their file."""

    source: Source
    values: Array


@dataclass(frozen=True)
class Quantity:
    """In a chunk of rows."""

    option: str
    expression: Expression
    operands: dict[Operand, Stored]

    def __len__(self) -> int:
        return len(next(iter(self.operands.values())).values)

    @property
    def source(self) -> Source:
        return next(iter(self.operands.values())).source

    @cached_property
    def floats(self) -> dict[Operand, Array]:
        for operand, (source, values) in self.operands.items():
            if values.dtype.kind not in "fiubO":
                raise source.error(f"has no numbers in {operand}, which {self.option} names.")
        return {operand: as_floats(stored.values) for operand, stored in self.operands.items()}

    @cached_property
    def values(self) -> Array:
        """As they are stored; or, if they are computed, floats with NaN where there are none."""
        if self.expression.is_plain:
            return next(iter(self.operands.values())).values
        return self.expression.evaluate(self.floats)

    def only(self, kept: Array) -> "Quantity":
        parts = {key: Stored(x.source, x.values[kept]) for key, x in self.operands.items()}
        return replace(self, operands=parts)


def read_quantities(
    files: Sequence[CatalogFile],
    wanted: Mapping[str, Column],
    spelled: Collection[str],
    purpose: str,
    *,
    warns: bool = False,
) -> Iterator[dict[str, Quantity]]:
    """By option, a chunk at a time. `spelled` are the options that may name words."""
    with open_joined(files) as table:
        expressions = {option: _parsed(table, given, option) for option, given in wanted.items()}
        places: dict[Operand, list[ColumnPlace]] = {}
        for option, expression in expressions.items():
            for operand in expression.operands:
                places[operand] = table.find(
                    operand.column, option, is_vector=bool(operand.element)
                )
                if warns:
                    _warn_of_namesakes(table, operand.column, places[operand][0], option)
        plain = [expressions[option] for option in spelled if expressions[option].is_plain]
        as_words = {place for expression in plain for place in places[expression.operands[0]]}
        title = f"Rows of {table.sources[0].path.name}, for {purpose}"
        progress, done = Progress(title, table.readers[0].n_rows), 0
        for arrays in table.read(list(places.values()), as_words):
            stored = {x: _one_per_row(table, x, at, arrays[at]) for x, (at, *_) in places.items()}
            yield {
                option: Quantity(option, expression, {x: stored[x] for x in expression.operands})
                for option, expression in expressions.items()
            }
            progress.update(done := done + len(next(iter(arrays.values()))))


def _parsed(table: JoinedReader, given: Column, option: str) -> Expression:
    try:
        return parse_expression(given, table.has)
    except NoExpressionError as error:
        remark = f" Nor is that arithmetic: {error}. There, put an odd name between `backticks`."
        raise table.lacks(given, option, remark) from None


def _one_per_row(
    table: JoinedReader, operand: Operand, place: ColumnPlace, values: Array
) -> Stored:
    source, (name, index), shape = table.sources[place.file], operand, values.shape[1:]
    if not index:
        if values.size != len(values):
            first = Operand(name, (0,) * len(shape))
            raise source.error(f"has several values per row in {name}. Choose one, as {first}.")
        return Stored(source, values.reshape(-1))
    if not shape:
        raise source.error(f"has one value per row in {name}, so no {operand}. Give {name}.")
    if len(index) == len(shape):
        if all(i < size for i, size in zip(index, shape, strict=True)):
            return Stored(source, np.moveaxis(values, 0, -1)[index])
        if place.column in table.readers[place.file].ragged:  # other rows may be longer
            return Stored(source, np.ma.array(np.zeros(len(values), values.dtype), mask=True))
    first, last = Operand(name, (0,) * len(shape)), Operand(name, tuple(n - 1 for n in shape))
    raise source.error(f"has no {operand}. The elements run from {first} to {last}.")


def _warn_of_namesakes(table: JoinedReader, name: Column, place: ColumnPlace, option: str) -> None:
    source, reader = table.sources[place.file], table.readers[place.file]
    linked = [i for i in reader.matches(name) if i in reader.linked]
    if isinstance(name, str) and linked and place.column not in linked:
        own, other = reader.names[place.column], reader.names[linked[0]]
        problem = f"has {own}, which is read as {option}, and a link to {other}."
        log.warning("%s Give the one that is meant in full.", source.says(problem))
