"""Fitting templates to a field, and taking them out of it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np

from ...common import Array
from ..geometry.mask_spectra import lmax_of

_RANK_TOLERANCE = 1e-10  # eigenvalues below this share of the largest are redundant templates


class Projector(ABC):
    """It takes Σ_k α_k t_k from a field's values, with α_k their inner product with t_k."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def template(self, index: int) -> Array: ...

    @abstractmethod
    def amplitudes(self, values: Array) -> Array: ...

    @abstractmethod
    def remove(self, values: Array) -> None:
        """In place."""


def _orthonormalizing(products: Array) -> Array:
    """The combinations (n_kept, n) that make templates with these inner products orthonormal."""
    # Unit norms, so that the units of a template do not decide whether it is redundant.
    squares = np.diag(products)
    scale = np.where(squares > 0, squares, np.inf) ** -0.5
    values, vectors = np.linalg.eigh(products * np.outer(scale, scale))
    kept = values > _RANK_TOLERANCE * values[-1]
    return (vectors[:, kept] / np.sqrt(values[kept])).T * scale


class PointProjector(Projector):
    """For weighted values at pixels or rows: an orthonormal basis of the weighted templates, stored
    where there is weight."""

    def __init__(
        self, weights: Array, size: int, templates: Iterable[Array], areas: Array | None = None
    ) -> None:
        """`size` is the number of components, and `areas` are relative ones."""
        self._shape, self._inside = (size, weights.size), np.flatnonzero(weights)
        self._roots = 1.0 if areas is None else np.sqrt(areas[self._inside])  # times the basis
        rows = np.array(
            [(self._cut(t) * weights[self._inside]).ravel() for t in templates], ndmin=2
        )
        self._basis = _orthonormalizing(rows @ rows.T) @ rows

    def __len__(self) -> int:
        return len(self._basis)

    def template(self, index: int) -> Array:
        maps = np.zeros(self._shape)
        maps[:, self._inside] = self._basis[index].reshape(len(maps), -1) / self._roots
        return maps

    def amplitudes(self, values: Array) -> Array:
        return self._basis @ self._cut(values).ravel()

    def share_of(self, values: Array) -> float:
        """How much of their power the templates take."""
        return float(np.sum(self.amplitudes(values) ** 2) / np.sum(self._cut(values) ** 2))

    def remove(self, values: Array) -> None:
        fit = self.amplitudes(values) @ self._basis
        values[:, self._inside] -= fit.reshape(len(values), -1) / self._roots

    def _cut(self, maps: Array) -> Array:
        return np.reshape(maps, self._shape).take(self._inside, axis=1) * self._roots


def conjugates(modes: Array) -> Array:
    """The real part of their plain product with other coefficients is the sum over all ℓ and m."""
    return np.where(np.arange(modes.shape[-1]) > lmax_of(modes), 2, 1) * modes.conj()


class ModeProjector(Projector):
    """For the coefficients of a density catalogue, as NaMaster's `NmtFieldCatalogClustering`.

    Attributes:
        share_of_constant: How much of a constant field's power the templates take.
        n_unresolved: The combinations of templates that are left out, since the shot noise of the
            randoms hides them.
    """

    def __init__(self, modes: Array, self_pairs: Array, n_measured: float = np.inf) -> None:
        """`modes` are those of the weighted templates, and last of the weights, (n + 1, n_modes).
        `self_pairs` is what randoms paired with themselves add to their inner products.
        `n_measured` is the number of independent modes in the footprint."""
        products = (conjugates(modes) @ modes.T).real
        mixing = _orthonormalizing(products[:-1, :-1])
        noise, vectors = np.linalg.eigh(mixing @ self_pairs[:-1, :-1] @ mixing.T)
        # The fit divides by the power that is left without the noise. That must stand out of the
        # scatter, and the noise that the fit brings in must stay below σ of all modes together.
        least = max((2 * np.sqrt(len(noise)) + 4) / np.sqrt(n_measured), (2 / n_measured) ** 0.25)
        kept = 1 - noise > least * noise
        mixing = (vectors[:, kept] / np.sqrt(1 - noise[kept])).T @ mixing
        self.n_unresolved, products = int(np.sum(~kept)), products - self_pairs
        self._self_pairs = mixing @ self_pairs[:-1, :-1] @ mixing.T
        self._basis = mixing @ modes[:-1]
        self._conjugates, self._offsets = conjugates(self._basis), mixing @ self_pairs[:-1, -1]
        self.share_of_constant = np.sum((mixing @ products[:-1, -1]) ** 2) / products[-1, -1]

    def __len__(self) -> int:
        return len(self._basis)

    def template(self, index: int) -> Array:
        return self._basis[index][None]

    def amplitudes(self, values: Array) -> Array:
        return (self._conjugates @ values[0]).real

    def remove(self, values: Array, *, less_randoms: bool = False) -> None:
        """Measured coefficients are those of the galaxies less those of the randoms."""
        values -= (self.amplitudes(values) + (self._offsets if less_randoms else 0)) @ self._basis

    def added_noise(self, values: Array) -> float:
        """The flat power by which the fit to measured coefficients raises the randoms' shot noise:
        it changes their weights."""
        fit = self.amplitudes(values) + self._offsets
        return (
            float(fit @ (self._self_pairs @ fit + 2 * self._offsets)) / (lmax_of(values) + 1) ** 2
        )
