"""The pseudo-Cℓ estimator: maps in, decoupled and debiased bandpowers out."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from ...common import Array, InputError
from ..fields import Pair, Signal, Spectrum, pairs_of
from ..off_grid.base import Sums
from ..off_grid.common_rows import self_pairs
from ..off_grid.galaxies import Galaxies
from ..pixel_workspace import for_signal
from ..workspace import Workspace
from .decoupling import Decoupling
from .deprojection import deprojection_bias, projectors_of
from .noise_bias import noise_bias
from .own_mean import lost_in_overlap, lost_share
from .samplings import Data, sampling_of


class Estimator:
    """Measures bandpowers from maps, with the biases of noise and deprojection subtracted.

    Args:
        workspace: The masks, noise and bands.
        spectra: The data vector, which runs by spectrum and then by band.
        templates: The contaminants to deproject from each field, each shaped like its maps.
        signal: The spectra from which the bias of deprojection is computed; needed only then.
            They may go on to all the multipoles that the pixels hold.
        modelled_noise: Whether to subtract the bias of the noise that simulations draw, even where
            a coupled one was stated.
    """

    def __init__(
        self,
        workspace: Workspace,
        spectra: Sequence[Spectrum],
        *,
        templates: Mapping[str, Iterable[Array]] | None = None,
        signal: Signal | None = None,
        modelled_noise: bool = False,
    ) -> None:
        self._workspace = workspace
        pairs = pairs_of(spectra)
        self._names = list(dict.fromkeys(name for pair in pairs for name in pair))
        workspace.prepare_couplings(pairs)
        self._decoupling = Decoupling(workspace, spectra)
        self._spectra = workspace.geometry.measuring(workspace.bands)
        self._samplings = {name: sampling_of(workspace, name) for name in self._names}
        self._projectors = projectors_of(workspace, templates, self._names)
        lmax = workspace.geometry.lmax
        self._lost = {
            name: lost_share(workspace, field.off_grid.mask.modes(lmax, iterated=True))
            for name, field in workspace.fields.items()
            if name in self._names and field.is_centred and field.off_grid
        }
        self._lost_in_overlap = {
            pair: lost_in_overlap(workspace, *pair)
            for pair in pairs
            if pair in workspace.shared.rows and set(pair) <= set(self._lost)
        }
        self._bias = noise_bias(workspace, self._decoupling, modelled=modelled_noise)
        if templates:
            if signal is None:
                raise InputError("Deprojection needs `signal`, to compute the bias that it causes.")
            bias = deprojection_bias(*for_signal(workspace, signal), self._projectors, pairs)
            self._bias += self._decoupling.vector(bias.__getitem__)

    def __call__(self, maps: Mapping[str, Data]) -> Array:
        """The data vector of unmasked `maps` by field: one for spin 0, (Q, U) for spin 2."""
        workspace, places, sums = self._workspace, dict[str, slice](), dict[str, Sums]()

        def rows() -> Iterator[Array]:
            """One field at a time, since they can be large."""
            count = 0
            for name in self._names:
                found = self._samplings[name].sums(maps[name], self._projectors.get(name))
                sums[name] = found._replace(coefficients=np.zeros(0))
                places[name] = slice(count, count := count + len(found.coefficients))
                yield from found.coefficients
                del found

        spectra = self._spectra(rows())

        def coupled(pair: Pair) -> Array:
            a, b = pair
            own = np.eye(workspace.fields[a].size) * sums[a].self_pairs
            white = own if a == b else self._self_pairs(a, b, sums)
            if not np.any(white):
                return spectra[places[a], places[b]]
            return spectra[places[a], places[b]] - white[:, :, None] * self._flat(a, b)

        return self._decoupling.vector(coupled) - self._bias

    def of_self_pairs(self) -> Array:
        """What pairs of a point with itself add to the data vector of fields of spin 0, per unit of
        their flat power."""
        return self._decoupling.vector(lambda pair: self._flat(*pair)[None, None])

    def _flat(self, a: str, b: str) -> Array:
        lost = (self._lost.get(a, 0) + self._lost.get(b, 0)) / 2
        lost = lost + self._lost_in_overlap.get((a, b), 0)
        return self._workspace.band_means @ self._workspace.unit(a)[0, 0] - lost

    def _self_pairs(self, a: str, b: str, sums: Mapping[str, Sums]) -> Array:
        """The flat spectra of the rows that two catalogues have in common."""
        fields = self._workspace.fields
        one, other, size = fields[a].off_grid, fields[b].off_grid, fields[a].size
        total = np.zeros((size, size))
        for common, scale, of_masks, _ in self._workspace.shared.rows.get((a, b), ()):
            assert isinstance(one, Galaxies)
            assert isinstance(other, Galaxies)
            first, second = one.points_of(of_mask=of_masks), other.points_of(of_mask=of_masks)
            if sums[a].simulated:
                total += self_pairs(
                    sums[a].simulated[first.key][:, common.indices_in(first)],
                    sums[b].simulated[second.key][:, common.indices_in(second)],
                )
            else:
                total += scale * common.measured(first)[:size, :size]
        return total
