"""The narrow-kernel approximation of García-García, Alonso & Bellini 2019, section 2.3.

By Wick's theorem, Cov(C^ab, C^cd) is the product of the contractions (ac) and (bd), plus that of
(ad) and (bc). A contraction is a sum of *legs*: a mask product, one of the paper's couplings J⁰, J⁺
and J⁻, and a spectrum. Two legs meet through a kernel Ξ of their two mask products.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement, product
from typing import Literal, NamedTuple

import numpy as np

from ..common import Array
from .coupling import channels
from .decoupling import Group
from .fields import Pair, Signal
from .geometry import Keyed, Kind
from .memo import Memo
from .workspace import Product, Workspace

Variant = Literal["nka", "inka", "spin0"]
Component = tuple[str, int]

# The paper's 𝒥 for two couplings, in terms of the kernels. The pairs not listed vanish.
# The sign of 𝒥⁻⁻ is the paper's and NaMaster's; docs/accuracy.md says what it costs.
_KERNELS: dict[tuple[str, str], dict[Kind, float]] = {
    ("0", "0"): {"00": 1},
    ("0", "+"): {"02": 1},
    ("+", "0"): {"02": 1},
    ("+", "+"): {"sum": 0.5, "diff": 0.5},
    ("-", "-"): {"sum": -0.5, "diff": 0.5},
}
_EPSILON = np.array([[0.0, 1.0], [-1.0, 0.0]])


class _Leg(NamedTuple):
    masks: Product
    coupling: str
    spectrum: int


class NarrowKernel:
    """The covariance of coupled bandpowers. Making one is a collective step of the workers."""

    def __init__(
        self, workspace: Workspace, signal: Signal, pairs: Sequence[Pair], variant: Variant
    ) -> None:
        self._workspace, self._signal, self._variant = workspace, signal, variant
        self._spectra: list[Array] = []
        self._known: dict[bytes, int] = {}
        self._legs: dict[Pair, dict[tuple[int, int], list[_Leg]]] = {}
        self._terms = Memo(megabytes=200)
        names = sorted({name for pair in pairs for name in pair})
        self._products = {pair: self._list_products(*pair) for pair in product(names, repeat=2)}
        needed = [
            both
            for (a, b), (c, d) in combinations_with_replacement(pairs, 2)
            for one, other in (((a, c), (b, d)), ((a, d), (b, c)))
            for both in product(self._products[one], self._products[other])
        ]
        coupled = self._products if variant == "inka" else pairs
        workspace.prepare(needed + [workspace.mask_pair(*pair) for pair in coupled])

    def block(self, first: Group, second: Group) -> Array:
        (a, b), (c, d) = first.pair, second.pair
        return np.block(
            [
                [self._wick((a, i), (b, j), (c, k), (d, n)) for k, n in second.sources]
                for i, j in first.sources
            ]
        )

    def _wick(self, a: Component, b: Component, c: Component, d: Component) -> Array:
        weights: dict[tuple[Product, Product, Kind, int, int], float] = defaultdict(float)
        for one, other in (((a, c), (b, d)), ((a, d), (b, c))):
            for x, y in product(self._contraction(*one), self._contraction(*other)):
                first, second = sorted((x.masks, y.masks))
                f, g = sorted((x.spectrum, y.spectrum))
                for kind, weight in _KERNELS.get((x.coupling, y.coupling), {}).items():
                    weights[first, second, kind, f, g] += weight
        total = np.zeros((len(self._workspace.bands),) * 2)
        for term, weight in weights.items():
            total += weight * self._term(*term)
        return (total + total.T) / 2  # the paper's C_(ℓ C_ℓ')

    def _term(self, first: Product, second: Product, kind: Kind, f: int, g: int) -> Array:
        xi = self._workspace.correlation(first, second)
        spectra = (Keyed((self, i), self._spectra[i]) for i in (f, g))
        return self._terms.get(
            (xi.key, kind, f, g), lambda: self._workspace.kernels.term(xi, kind, *spectra)
        )

    def _list_products(self, a: str, b: str) -> list[Product]:
        """The mask product of the signal, and that of a noise map if there is one."""
        workspace = self._workspace
        if not workspace.overlap(a, b):
            return []
        if a != b or workspace.noise[a].is_uniform:
            return [workspace.product(a, b)]
        return [workspace.product(a, a), workspace.product(a, a, with_noise=True)]

    def _contraction(self, first: Component, second: Component) -> list[_Leg]:
        pair = first[0], second[0]
        if pair not in self._legs:
            self._legs[pair] = legs = defaultdict(list)
            for masks, coupling, spectra in self._sources(*pair):
                for i, j in np.argwhere(spectra.any(axis=-1)):
                    legs[i, j].append(_Leg(masks, coupling, self._intern(spectra[i, j])))
        return self._legs[pair][first[1], second[1]]

    def _sources(self, a: str, b: str) -> Iterator[tuple[Product, str, Array]]:
        workspace = self._workspace
        both_spin_2 = workspace.fields[a].spin and workspace.fields[b].spin
        for index, masks in enumerate(self._products[a, b]):
            spectra = self._cells(workspace.unit(a)) if index else self._power(a, b)
            if both_spin_2 and self._variant != "spin0":
                yield masks, "+", spectra
                # J⁻ swaps E and B on either side: the EB contraction carries C^EE + C^BB.
                left = np.einsum("ik,kjl->ijl", _EPSILON, spectra)
                yield masks, "-", left + np.einsum("ikl,kj->ijl", spectra, _EPSILON)
            else:
                yield masks, "0", spectra

    def _power(self, a: str, b: str) -> Array:
        """The spectra, with all noise but a map's, that multiply w_a w_b."""
        if a > b:
            return self._power(b, a).transpose(1, 0, 2)
        workspace, noise = self._workspace, self._workspace.noise[a]
        improved = self._variant == "inka"
        if improved and a == b and noise.stated is not None:
            stated = workspace.unit(a) * noise.stated / noise.mean_square_weight
            return self._coupled(workspace.signal(self._signal, a, a), a, a) + self._cells(stated)
        spectra = workspace.isotropic(self._signal, a, b)
        power = self._coupled(spectra, a, b) if improved else self._cells(spectra)
        if a == b and noise.is_uniform:
            power = power + self._cells(workspace.unit(a) * noise.level)
        return power

    def _coupled(self, spectra: Array, a: str, b: str) -> Array:
        """The pseudo-spectra over ⟨w_a w_b⟩ (Nicola et al. 2021)."""
        workspace = self._workspace
        xi = workspace.mask_correlation(a, b)
        vector = spectra.reshape(-1, spectra.shape[-1])
        result = np.zeros_like(self._cells(vector))
        for source in np.flatnonzero(vector.any(axis=1)):
            for channel in channels(workspace.fields[a].spin, workspace.fields[b].spin):
                coupled = workspace.kernels.couple(xi, channel.kind, vector[source])
                result += np.outer(channel.real[:, source], coupled.real)
                result += np.outer(channel.imaginary[:, source], coupled.imag)
        return result.reshape(*spectra.shape[:2], -1) / workspace.overlap(a, b)

    def _cells(self, spectra: Array) -> Array:
        return self._workspace.kernels.cells(spectra, as_paper=self._variant != "inka")

    def _intern(self, spectrum: Array) -> int:
        """One number for each distinct spectrum, so that equal terms are computed once."""
        index = self._known.setdefault(spectrum.tobytes(), len(self._spectra))
        if index == len(self._spectra):
            self._spectra.append(spectrum)
        return index
