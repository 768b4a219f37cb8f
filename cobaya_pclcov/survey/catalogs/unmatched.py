"""The values in a `select: {X: {in: [...]}}` that no row has, and that are likely misspelt."""

import numpy as np

from ...common import Array
from ...options.catalogs import OneOf, Value
from .conditions import meets


class MemberSearch:
    """Sees a whole column, chunk by chunk."""

    def __init__(self, condition: OneOf) -> None:
        self._condition = condition
        self._seen: list[Array] = []

    def see(self, matching: Array) -> None:
        """`matching` are the values that meet the condition."""
        import pandas as pd

        stored = np.ma.getdata(matching)
        self._seen.append(pd.unique(stored) if stored.dtype == object else np.unique(stored))

    def unmatched(self) -> list[Value]:
        spelled = {str(value) for distinct in self._seen for value in distinct.tolist()}
        left = [x for x in self._condition.values if written(x) not in spelled]
        for dtype in {distinct.dtype for distinct in self._seen}:  # files may differ in that
            values = np.concatenate([x for x in self._seen if x.dtype == dtype])
            left = [x for x in left if not meets(values, OneOf((x,))).any()]
        return left


def written(value: Value) -> str:
    return value if isinstance(value, str) else str(value).removesuffix(".0")
