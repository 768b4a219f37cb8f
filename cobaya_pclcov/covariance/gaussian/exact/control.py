"""The NKA as a control variate for random probes.

The NKA takes the spectra out of S, so that its response to a probe z of band p is

    S^ac z ≈ Σ_t L_t^ca(q, p) u_t,      u_t = Y† w_t Y z,      L(q, p) = (L(q) + L(p)) / 2.

A *term* t is a mask product w_t with one of the couplings J⁰, J⁺ (E to E) or J⁻ (E to B), and its
*load* L_t^ca(q) is the spectrum that goes with it, averaged over band q. The traces are then

    T[c, a, d, b, q] ≈ Σ_tt' L_t^ca ⟨u_t B_q u_t'⟩ L_t'^db,

and the mean of u_t B_q u_t' is a kernel Ξ, known to rounding. Subtracting the NKA's estimate and
adding its mean therefore leaves the result unbiased, and removes the scatter that the two share.
"""

from itertools import product

import numpy as np
from scipy.sparse import csr_array

from ....common import Array
from ....parallel.workers import in_threads
from ...products import Product
from ...workspace import Workspace
from ..contractions import Contractions
from ..nka import KERNELS
from .components import Components
from .grid import ProbeGrid
from .probes import Probe


class ControlVariate:
    def __init__(
        self,
        workspace: Workspace,
        contractions: Contractions,
        components: Components,
        grid: ProbeGrid,
    ) -> None:
        self._grid, n_bands = grid, len(grid.bands)
        loads: dict[tuple[Product, str], Array] = {}  # by term, each [(c, a), q]
        for a, c in components.pairs:
            for masks, coupling, spectra in contractions.terms(a, c):
                load = loads.setdefault((masks, coupling), np.zeros((components.count, n_bands)))
                means = workspace.kernels.band_average(spectra)[..., :n_bands]
                load[components.places(c, a).T] += means
        self._terms, self._loads = list(loads), np.array(list(loads.values()))
        self._maps = {masks: grid.map(masks) for masks, _ in self._terms}
        # [term, term]: whether the mean of their product is a kernel
        self._known = np.array([[(x, y) in KERNELS for _, y in loads] for _, x in loads])
        self._means = workspace.workers.once(self._expected_products)

    def mean(self, band: int, rows: Array) -> Array:
        """The NKA's traces for a band, indexed [(c, a), (d, b), q] for the q in `rows`."""
        return self._traces(self._means[:, :, rows, band], band, rows)

    def sample(self, probe: Probe, band: int, rows: Array) -> tuple[Array, Array]:
        """A probe's estimate of `mean`, and the relative excess of its power that the masks keep
        and that they leak from E into B. Both excesses have a mean of zero."""
        binning = self._grid.binning.only(rows)

        def transform(term: tuple[Product, str]) -> Array:
            maps = self._maps[term[0]] * probe.maps(0 if term[1] == "0" else 2)
            return binning.packed(self._grid.analysis(maps))

        found: dict[tuple[Product, str], Array] = {}
        terms = [term for term in self._terms if term[1] != "-"]
        for (masks, coupling), packed in zip(terms, in_threads(transform, terms), strict=True):
            found.update(
                zip(product([masks], "0" if coupling == "0" else "+-"), packed, strict=True)
            )
        products = binning.products(np.array([found[t] for t in self._terms]))  # [term, term, q]
        power = products[..., np.searchsorted(rows, band)].diagonal()
        mean = self._means[..., band, band].diagonal()
        leaks = np.array([coupling == "-" for _, coupling in self._terms])
        # The term before each J⁻ is its J⁺. A mask without edges leaks only rounding errors.
        groups = ~leaks & (mean > 0), leaks & (mean > 1e-6 * np.roll(mean, 1))
        excess = np.array([np.mean(power[g] / mean[g]) - 1 if g.any() else 0 for g in groups])
        return self._traces(products * self._known[:, :, None], band, rows), excess

    def _traces(self, products: Array, band: int, rows: Array) -> Array:
        """Lᵀ (u B_q u) L for each q: from [term, term, q] to [(c, a), (d, b), q]."""
        found = np.empty((len(rows), *[self._loads.shape[1]] * 2))
        for index, q in enumerate(rows):
            loads = csr_array((self._loads[..., q] + self._loads[..., band]).T / 2)
            found[index] = loads @ (loads @ products[..., index].T).T
        return found.transpose(1, 2, 0)

    def _expected_products(self) -> Array:
        """⟨u_t B_q u_t'⟩ for probes of band p, indexed [term, term, q, p]."""
        masks, n_bands = list(self._maps), len(self._grid.bands)
        kernels, correlations = self._grid.correlations(masks)
        upper, pair = np.triu_indices(len(masks)), np.zeros((len(masks),) * 2, int)
        pair[upper] = pair[upper[::-1]] = np.arange(len(correlations))
        own = np.array([masks.index(term[0]) for term in self._terms])
        couplings = np.array([term[1] for term in self._terms])
        means = np.zeros((len(own), len(own), n_bands, n_bands))
        for (x, y), kinds in KERNELS.items():
            i, j = np.nonzero(np.outer(couplings == x, couplings == y))
            needed, places = np.unique(pair[own[i], own[j]], return_inverse=True)
            xis, n_ell = [correlations[k] for k in needed], len(self._grid.geometry.ells)
            for kind, weight in kinds.items() if xis else ():
                means[i, j] += weight * kernels.plain_terms(xis, kind, n_ell)[places]
        return means
