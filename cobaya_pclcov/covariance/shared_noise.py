"""The noise that fields have in common: a spectrum between maps, or rows of catalogues."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from ..common import Array, InputError
from .fields import Pair
from .noise import Noise
from .off_grid.common_rows import SharedRows
from .off_grid.other_pixels import OtherPixels

if TYPE_CHECKING:
    from .workspace import Workspace

Sharing = float | Array | Sequence[SharedRows]
_ROUNDING = 1e-9  # of a correlation matrix's eigenvalues


@dataclass(frozen=True, eq=False)
class SharedNoise:
    """Its mappings hold each pair in both orders."""

    noises: Mapping[Pair, Sequence[Noise]]
    rows: Mapping[Pair, Sequence[SharedRows]]
    """For catalogues, what each of the `noises` comes from."""
    white: Mapping[Pair, float]
    """Among the maps that share any: the white noise that is the same in all pixels."""
    moved: float
    """The share of `white` that simulations must draw with the coloured noise. No sky has that
    alone if, at some ℓ, two maps share more of it than each has."""

    @classmethod
    def of(cls, workspace: "Workspace", given: Mapping[Pair, Sharing]) -> Self:
        """It adds the rows to the products of the `workspace`, which has the fields' own noise."""
        noises, rows, white = {}, {}, dict[Pair, float]()
        for (a, b), sharing in given.items():
            fields = workspace.fields
            if a == b or not {a, b} <= set(fields) or fields[a].spin != fields[b].spin:
                raise InputError(f"{a} and {b} share no noise: that takes two fields of one spin.")
            if isinstance(sharing, list) and isinstance(sharing[0], SharedRows):
                rows[a, b] = rows[b, a] = sharing
                noises[a, b] = noises[b, a] = _of_rows(workspace, a, b, sharing)
                continue
            white |= {(n, n): _least_white(workspace, n) for n in (a, b) if (n, n) not in white}
            is_one_grid = not (fields[a].off_grid or fields[b].off_grid)
            most = np.sqrt(white[a, a] * white[b, b]) if is_one_grid else 0.0
            product, unit = workspace.product(a, b), workspace.unit(a)[0, 0]
            spectrum = _spectrum(workspace, sharing)
            noise = Noise.of_spectrum(spectrum, unit, product, workspace.moment(a, b), most)
            noises[a, b] = noises[b, a] = [noise]
            white[a, b] = white[b, a] = noise.scale
        return cls(noises, rows, white, _least_to_move(workspace, noises, white))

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
        return [[p, n.scale, n.coloured, n.beyond] for p, n in sorted(of_maps) if p[0] < p[1]]

    @property
    def of_rows_key(self) -> list[tuple[object, ...]]:
        """The rest follows from the catalogues."""
        return sorted((*p, rows.of_masks) for p, own in self.rows.items() for rows in own)

    def with_other_randoms(self, name: str) -> list[str]:
        """The fields whose masks share points with that of `name`, and are not the same."""
        found = ((b, rows) for (a, b), own in self.rows.items() if a == name for rows in own)
        return sorted(b for b, rows in found if rows.of_masks and not rows.common.is_one_set)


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
    field, noise = workspace.fields[name], workspace.noise[name]
    if isinstance(field.off_grid, OtherPixels):
        white, weights = field.off_grid.noise.values, field.off_grid.mask.values
    else:
        white, weights = noise.scale * workspace.products.map(noise.product), field.weights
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
