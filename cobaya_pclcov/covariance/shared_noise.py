"""The noise that fields have in common: a spectrum between maps, or rows of catalogues."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from ..common import Array, InputError, digest
from .fields import Pair
from .geometry.base import Geometry
from .geometry.mask_spectra import lmax_of, resized
from .noise import Noise
from .off_grid.base import Factor
from .off_grid.common_rows import SharedRows
from .off_grid.other_pixels import OtherPixels, Weights

if TYPE_CHECKING:
    from .workspace import Workspace


class Merged(NamedTuple):
    """The noise that two maps of one grid share, if their pixels are means of finer ones."""

    spectrum: Array
    overlap: Array
    """The mean of the finer w_a w_b in each pixel."""


Sharing = float | Array | Merged | Sequence[SharedRows]
_ROUNDING = 1e-9  # of a correlation matrix's eigenvalues
_SINGLE = 1e-5  # what masks in single precision leave uncertain


@dataclass(frozen=True, eq=False)
class SharedNoise:
    """Its mappings hold each pair in both orders."""

    noises: Mapping[Pair, Sequence[Noise]]
    rows: Mapping[Pair, Sequence[SharedRows]]
    """For catalogues, what each of the `noises` comes from."""
    white: Mapping[Pair, float]
    """Among the maps that share any: the white noise that is the same in all pixels."""
    uneven: Mapping[Pair, Array]
    """For two maps of one grid, w_a w_b times their white noise, on their own pixels. Not for those
    that share it evenly on the geometry's."""
    moved: float
    """The share of `white` that simulations must draw with the coloured noise. No sky has that
    alone if, at some ℓ, two maps share more of it than each has."""

    @classmethod
    def of(cls, workspace: "Workspace", given: Mapping[Pair, Sharing]) -> Self:
        """It adds the rows to the products of the `workspace`, which has the fields' own noise."""
        noises, rows, white, uneven = {}, {}, dict[Pair, float](), {}
        for (a, b), sharing in given.items():
            fields = workspace.fields
            if a == b or not {a, b} <= set(fields) or fields[a].spin != fields[b].spin:
                raise InputError(f"{a} and {b} share no noise: that takes two fields of one spin.")
            if isinstance(sharing, list) and isinstance(sharing[0], SharedRows):
                rows[a, b] = rows[b, a] = sharing
                noises[a, b] = noises[b, a] = _of_rows(workspace, a, b, sharing)
                continue
            white |= {(n, n): _least_white(workspace, n) for n in (a, b) if (n, n) not in white}
            noise, even, values = _of_maps(workspace, a, b, sharing, white[a, a] * white[b, b])
            noises[a, b] = noises[b, a] = [noise]
            white[a, b] = white[b, a] = even
            if values is not None:
                uneven[a, b] = uneven[b, a] = values
        return cls(noises, rows, white, uneven, _least_to_move(workspace, noises, white))

    def extended(self, n_ell: int) -> Self:
        """At more multipoles."""
        noises = {pair: [n.extended(n_ell) for n in own] for pair, own in self.noises.items()}
        return replace(self, noises=noises)

    @property
    def goes_beyond(self) -> bool:
        """Whether any of it, as it is simulated, goes on beyond the geometry's multipoles."""
        return bool(self.moved) or any(n.beyond.any() for own in self.noises.values() for n in own)

    @property
    def of_maps_key(self) -> list[list[object]]:
        of_maps = ((pair, own[0]) for pair, own in self.noises.items() if pair not in self.rows)
        return [
            [pair, n.scale, n.coloured, n.beyond, *(() if n.is_uniform else n.product)]
            for pair, n in sorted(of_maps)
            if pair[0] < pair[1]
        ]

    @property
    def of_rows_key(self) -> list[tuple[object, ...]]:
        """The rest follows from the catalogues."""
        return sorted((*p, rows.of_masks) for p, own in self.rows.items() for rows in own)

    def with_other_randoms(self, name: str) -> list[str]:
        """The fields whose masks share points with that of `name`, and are not the same."""
        found = ((b, rows) for (a, b), own in self.rows.items() if a == name for rows in own)
        return sorted(b for b, rows in found if rows.of_masks and not rows.common.is_one_set)


def own_pixels(workspace: "Workspace", name: str) -> tuple[Geometry, Array]:
    """The grid on which a map lies, and its weights there."""
    field = workspace.fields[name]
    if isinstance(field.off_grid, OtherPixels):
        return field.off_grid.mask.geometry, field.off_grid.mask.values
    return workspace.geometry, field.weights


def white_on_pixels(workspace: "Workspace", a: str, b: str) -> Array | None:
    """`Workspace.white_noise` on the pixels of the map `a`. None if it shares none with `b`."""
    if a == b:
        return _own_white(workspace, a)
    if (a, b) in workspace.shared.uneven:
        return workspace.shared.uneven[a, b]
    return workspace.white_noise(a, b) if workspace.shared.white.get((a, b)) else None


def _own_white(workspace: "Workspace", name: str) -> Array:
    if isinstance(off_grid := workspace.fields[name].off_grid, OtherPixels):
        return off_grid.noise.values
    return workspace.white_noise(name)


class _BesideMask(Factor):
    """A map on the pixels of `mask`. Its stand-in has its integral, and the `outline` given."""

    def __init__(self, values: Array, mask: Weights, outline: Array) -> None:
        self._values, self._mask = values, mask
        self.stand_in = (
            outline * np.sum(values * mask.geometry.areas / outline.mean()) / (4 * np.pi)
        )
        self._modes = dict.fromkeys((False, True), np.zeros(0))

    def modes(self, lmax: int, *, iterated: bool = False) -> Array:
        if lmax > lmax_of(self._modes[iterated]):
            found = self._mask.modes_of(self._values[None], lmax, iterated=iterated)
            self._modes[iterated] = found[0]
        return resized(self._modes[iterated], lmax)


def _of_maps(
    workspace: "Workspace", a: str, b: str, given: Sharing, least_squared: float
) -> tuple[Noise, float, Array | None]:
    """With its entries of `white` and `uneven`, given the product of the two maps' own `white`.

    The white part is uniform if every pixel has that much noise. If not, it follows their noise.
    """
    spectrum = _spectrum(workspace, given.spectrum if isinstance(given, Merged) else given)
    overlap, products = workspace.moment(a, b), workspace.products
    arguments = spectrum, workspace.unit(a)[0, 0], workspace.product(a, b), overlap
    (grid, one), (other_grid, other) = own_pixels(workspace, a), own_pixels(workspace, b)
    if grid is not other_grid or not np.any((one > 0) & (other > 0)):
        return Noise.of_spectrum(*arguments, 0.0), 0.0, None
    pattern = given.overlap if isinstance(given, Merged) else np.multiply(one, other, dtype=float)
    whole = np.sqrt(_own_white(workspace, a) * _own_white(workspace, b))
    most = float(np.sum(whole * grid.areas) / np.sum(pattern * grid.areas))
    noise, off_grid = Noise.of_spectrum(*arguments, most), workspace.fields[a].off_grid
    even = noise.scale
    if np.any(abs(even) * pattern > (1 + _SINGLE) * whole):
        pattern, even = whole / most, even / most * np.sqrt(least_squared)
    elif not (even and (off_grid or isinstance(given, Merged))):
        return noise, even, None
    if isinstance(off_grid, OtherPixels):
        outline = np.sqrt(np.prod([products.map(workspace.noise[n].product) for n in (a, b)], 0))
        factor = _BesideMask(pattern, off_grid.mask, outline)
        products.add(key := digest(pattern, off_grid.mask.key), factor.stand_in, factor)
    else:
        products.add(key := digest(pattern), pattern)
    level = noise.scale * products.mean((key,)) / overlap
    return (
        replace(noise, product=(key,), is_uniform=False, level=level),
        even,
        noise.scale * pattern,
    )


def _spectrum(workspace: "Workspace", given: Sharing) -> Array:
    sizes = len(workspace.geometry.ells), len(workspace.geometry.whole().ells)
    spectrum = np.asarray(given, float) + np.zeros(np.shape(given) or sizes[0])  # type: ignore[arg-type]
    if spectrum.ndim > 1 or len(spectrum) not in sizes or not np.isfinite(spectrum).all():
        raise InputError(f"A shared noise is a number, or {sizes[0]} of them, and is finite.")
    return np.pad(spectrum, (0, sizes[1] - len(spectrum)), "edge")


def _of_rows(workspace: "Workspace", a: str, b: str, shared: Sequence[SharedRows]) -> list[Noise]:
    products, masks = workspace.products, [workspace.fields[name].mask_digest for name in (a, b)]
    for rows in shared:
        products.relate(*(points.cells for points in (*rows.common.sets, rows.common.points)))
        if rows.of_masks:
            products.shared[masks[0], masks[1]] = rows.mask_self_pairs
            products.shared[masks[1], masks[0]] = rows.mask_self_pairs
    n_ell, overlap = len(workspace.geometry.ells), workspace.moment(a, b)
    return [Noise.of_rows(rows, products, n_ell, overlap) for rows in shared]


def _least_white(workspace: "Workspace", name: str) -> float:
    """A map's white noise, in the pixel where it is lowest."""
    white, (_, weights) = _own_white(workspace, name), own_pixels(workspace, name)
    return float(np.min(white[weights > 0] / np.square(weights[weights > 0], dtype=float)))


def _least_to_move(
    workspace: "Workspace", noises: Mapping[Pair, Sequence[Noise]], white: Mapping[Pair, float]
) -> float:
    if not white:
        return 0.0
    names, n_ell = sorted({a for a, _ in white}), len(workspace.geometry.whole().ells)
    coloured, level = np.zeros((n_ell, len(names), len(names))), np.zeros((len(names),) * 2)
    for (a, b), value in white.items():
        i, j, noise = names.index(a), names.index(b), noises.get((a, b), [workspace.noise[a]])[0]
        coloured[:, i, j], level[i, j] = noise.extended(n_ell).coloured, value
    sigma = np.sqrt(np.einsum("lii->li", coloured + level) + 1e-300)[2:]
    scale = sigma[:, :, None] * sigma[:, None]
    for share in np.append(0, np.geomspace(1e-3, 1, 31)):
        if np.linalg.eigvalsh((coloured[2:] + share * level) / scale).min() > -_ROUNDING:
            break
    return float(share)
