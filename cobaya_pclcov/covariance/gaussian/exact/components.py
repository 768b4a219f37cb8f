"""The numbering of the fields' components, and of the pairs (c, a) of them that are probed."""

from collections.abc import Mapping, Sequence

import numpy as np

from ....common import Array
from ...estimator.decoupling import Decoupling
from ...fields import Field, Pair


class Components:
    """
    Attributes:
        first: The number of each field's first component.
        sources: The components a and b of each source, (2, n_sources).
        pairs: The probed pairs of fields, in both orders.
        count: That of the probed (c, a).
    """

    def __init__(
        self, fields: Mapping[str, Field], decoupling: Decoupling, pairs: Sequence[Pair]
    ) -> None:
        self._sizes = {name: fields[name].size for name in decoupling.names}
        starts = np.cumsum([0, *self._sizes.values()]).tolist()
        first = self.first = dict(zip(self._sizes, starts, strict=False))
        self.sources = np.array(
            [
                (first[group.pair[0]] + i, first[group.pair[1]] + j)
                for group in decoupling.groups
                for i, j in group.sources
            ]
        ).T
        self.pairs = list(dict.fromkeys(both for pair in pairs for both in (pair, pair[::-1])))
        self._places, self.count = np.full((starts[-1],) * 2, -1), 0
        for pair in self.pairs:
            own = self.places(*pair)
            own[:] = self.count + np.arange(own.size).reshape(own.shape)
            self.count += own.size

    def places(self, c: str, a: str) -> Array:
        """Those of two fields' components among the probed (c, a)."""
        rows, columns = (slice(self.first[n], self.first[n] + self._sizes[n]) for n in (c, a))
        return self._places[rows, columns]

    def wick(self, traces: Array) -> Array:
        """Equation (1): from [(c, a), (d, b), q] to the covariance [(a, b), (c, d), q]."""
        # a and b run down the sources of the rows, and c and d along those of the column.
        (a, b), (c, d) = self.sources[:, :, None], self.sources[:, None, :]

        def term(one: Array, other: Array) -> Array:
            return traces[one, other] * (np.minimum(one, other) >= 0)[..., None]

        places = self._places
        return term(places[c, a], places[d, b]) + term(places[d, a], places[c, b])
