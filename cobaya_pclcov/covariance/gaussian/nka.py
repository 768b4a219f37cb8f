"""The narrow-kernel approximation of García-García, Alonso & Bellini 2019, section 2.3.

By Wick's theorem, Cov(C^ab, C^cd) is the product of the contractions (ac) and (bd), plus that of
(ad) and (bc). A term of one contraction (a *leg*) meets a term of the other through a kernel Ξ of
their two mask products.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from ...common import Array
from ..estimator.decoupling import Group
from ..fields import Pair, Signal
from ..geometry.base import Keyed, Kind
from ..memo import Memo
from ..products import Product
from ..workspace import Workspace
from .contractions import Contractions, Variant

Component = tuple[str, int]

# The paper's 𝒥 for two couplings, in terms of the kernels. The pairs not listed vanish.
KERNELS: dict[tuple[str, str], dict[Kind, float]] = {
    ("0", "0"): {"00": 1},
    ("0", "+"): {"02": 1},
    ("+", "0"): {"02": 1},
    ("+", "+"): {"sum": 0.5, "diff": 0.5},
    ("-", "-"): {"sum": 0.5, "diff": -0.5},
}


class _Leg(NamedTuple):
    masks: Product
    coupling: str
    spectrum: int


class NarrowKernel:
    """The covariance of coupled bandpowers. Making one is a collective step of the workers."""

    def __init__(
        self, workspace: Workspace, signal: Signal, pairs: Sequence[Pair], variant: Variant
    ) -> None:
        self._workspace = workspace
        self.contractions = Contractions(workspace, signal, variant)
        # The paper and NaMaster have (−iJ⁻)²; docs/covariance-methods.md has the cost.
        self._mixing_sign = 1 if variant == "corrected" else -1
        self._spectra: list[Array] = []
        self._known: dict[bytes, int] = {}
        self._legs: dict[Pair, dict[tuple[int, int], list[_Leg]]] = {}
        self._terms = Memo(megabytes=200)
        names = sorted({name for pair in pairs for name in pair})
        products = {pair: self.contractions.products(*pair) for pair in product(names, repeat=2)}
        needed = {
            both
            for (a, b), (c, d) in combinations_with_replacement(pairs, 2)
            for one, other in (((a, c), (b, d)), ((a, d), (b, c)))
            for both in product(products[one], products[other])
        }
        coupled = products if self.contractions.is_improved else pairs
        masks = [workspace.mask_pair(*pair) for pair in coupled]
        if workspace.precise is workspace:
            workspace.prepare([*needed, *masks])
        else:
            workspace.precise.prepare(masks)
            workspace.prepare(needed)

    def block(self, first: Group, second: Group) -> Array:
        (a, b), (c, d) = first.pair, second.pair
        size = len(self._workspace.bands)
        block = np.empty((len(first.sources), size, len(second.sources), size))
        for (row, (i, j)), (column, (k, n)) in product(
            *map(enumerate, (first.sources, second.sources))
        ):
            block[row, :, column] = self._wick((a, i), (b, j), (c, k), (d, n))
        return block.reshape(len(first.sources) * size, -1)

    def _wick(self, a: Component, b: Component, c: Component, d: Component) -> Array:
        weights: dict[tuple[Product, Product, Kind, int, int], float] = defaultdict(float)
        for one, other in (((a, c), (b, d)), ((a, d), (b, c))):
            for x, y in product(self._contraction(*one), self._contraction(*other)):
                first, second = sorted((x.masks, y.masks))
                f, g = sorted((x.spectrum, y.spectrum))
                sign = self._mixing_sign if x.coupling == "-" else 1
                for kind, weight in KERNELS.get((x.coupling, y.coupling), {}).items():
                    weights[first, second, kind, f, g] += sign * weight
        total = np.zeros((len(self._workspace.bands),) * 2)
        for term, weight in weights.items():
            total += weight * self._term(*term)
        return (total + total.T) / 2  # the paper's C_(ℓ C_ℓ')

    def _term(self, first: Product, second: Product, kind: Kind, f: int, g: int) -> Array:
        def compute() -> Array:
            xi = self._workspace.correlation(first, second)
            spectra = (Keyed((self, i), self._spectra[i]) for i in (f, g))
            return self._workspace.kernels.term(xi, kind, *spectra)

        return self._terms.get((first, second, kind, f, g), compute)

    def _contraction(self, first: Component, second: Component) -> list[_Leg]:
        pair = first[0], second[0]
        if pair not in self._legs:
            legs = self._legs.setdefault(pair, defaultdict(list))
            for masks, coupling, spectra in self.contractions.terms(*pair):
                for i, j in np.argwhere(spectra.any(axis=-1)):
                    legs[i, j].append(_Leg(masks, coupling, self._intern(spectra[i, j])))
        return self._legs[pair][first[1], second[1]]

    def _intern(self, spectrum: Array) -> int:
        """One number for each distinct spectrum, so that equal terms are computed once."""
        index = self._known.setdefault(spectrum.tobytes(), len(self._spectra))
        if index == len(self._spectra):
            self._spectra.append(spectrum)
        return index
