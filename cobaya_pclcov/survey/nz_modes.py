"""The option `nz_modes`: a tracer's modes, brought to the rows and units of its n(z)."""

import numpy as np

from ..common import Array, log, shortened
from ..io.files import Source
from ..io.tables.abscissa import Abscissa
from ..io.tables.columns import read_functions
from ..logs import note
from ..spectra.distributions import Distribution
from ..spectra.modes import NzModes, share_rows
from ..spectra.tracers import HIGHEST_Z

_SIZES = 1e-4, 1e3  # of the largest mode beside the n(z); beyond, their units probably differ


def load_modes(name: str, source: Source, nz: Distribution, rows: Abscissa | None) -> NzModes:
    """`rows` are those of the n(z) in its file. One that has no file is of unit integral."""
    abscissa, values = read_functions(source, rows)
    order = np.argsort(abscissa.values)
    z, values = _centres(source, abscissa, nz, rows), values[:, order]
    if not values.any():
        raise source.error("holds only zeros. Give the modes, or remove the option.")
    if (highest := z[values.any(axis=0)].max()) > HIGHEST_Z:
        raise source.error(f"reaches z = {highest:g}. Check that its first column is z.")
    if (copy := _copy_of(nz, z, values)) is not None:
        log.warning(
            source.says(
                f"has the n(z) itself as mode {copy + 1}, so {name}_u{copy + 1} only rescales it, "
                "and the later modes are numbered one higher. Give a file of the modes alone."
            )
        )
    modes = NzModes(nz, z, values * (1 / nz.table.values.max() if rows else nz.integral))
    slopes = modes.mean_slopes()
    shifts = shortened(f"{shift:+.2g}" for shift in slopes)
    note(
        "The most that a unit of one mode moves the mean redshift",
        f"{name} {max(slopes, key=abs):+.2g}",
        f"For each unit of u, the modes of {name} move its mean redshift by {shifts}.",
    )
    largest = 1 / modes.scales[values.any(axis=1)].min()
    if not _SIZES[0] < largest < _SIZES[1]:
        units = "as its file gives it" if rows else "with unit integral"
        log.warning(
            source.says(
                f"has modes of up to {largest:.2g} times the size of the n(z). They are added to "
                f"the n(z) {units}: check that they are in its units."
            )
        )
    return modes


def _copy_of(nz: Distribution, z: Array, modes: Array) -> int | None:
    """The first mode that is proportional to the whole n(z)."""
    own = nz(z)
    sizes = np.linalg.norm(modes, axis=1) * np.linalg.norm(own)
    copies = np.flatnonzero(np.abs(modes @ own) > (1 - 1e-8) * sizes)
    return int(copies[0]) if len(copies) and np.trapezoid(own, z) > 0.95 * nz.integral else None


def _centres(source: Source, own: Abscissa, nz: Distribution, rows: Abscissa | None) -> Array:
    """In rising order. Modes with the same column of z as the n(z) have the same bins."""
    z = np.sort(own.values)
    if not rows or source.x_at or own.side != "centre" or share_rows(z, nz.table.z):
        return own.to_centres(z)
    if share_rows(z, np.unique(rows.values)):
        return rows.to_centres(z)
    if rows.side != "centre" or (len(z) > 2 and share_rows((z[1:] + z[:-1]) / 2, nz.table.z)):
        log.warning(
            source.says(
                "is read with z at the centres of its bins, but the rows of the n(z) suggest "
                "edges. Say which it is with {file: ..., x_at: centre, lower or upper}."
            )
        )
    return z
