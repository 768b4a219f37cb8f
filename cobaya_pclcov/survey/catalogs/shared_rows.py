"""The galaxies and randoms that two tracers share, whatever their files, weights and cuts."""

from collections.abc import Callable, Iterator, Mapping
from itertools import combinations

import numpy as np

from ...covariance.fields import Pair
from ...covariance.off_grid.close_pairs import ClosePairs
from ...covariance.off_grid.common_rows import SharedRows
from ...covariance.off_grid.galaxies import Counts, Galaxies, Shapes
from ...logs import note
from .catalog import Catalog
from .tracers import CatalogTracers


def shared_rows(
    catalogs: CatalogTracers, fields: Mapping[str, Galaxies], pairs: Callable[[], ClosePairs]
) -> dict[Pair, list[SharedRows]]:
    """Of the pairs that have any. `pairs` gives the close pairs of all randoms."""
    found: dict[Pair, list[SharedRows]] = {}
    for (a, one), (b, other) in combinations(fields.items(), 2):
        for what in _candidates(catalogs, fields, (a, b), pairs):
            if rows := one.shared_with(other, of_masks=what != "lenses"):
                found.setdefault((a, b), []).append(rows)
                noise = rows.scale * rows.common.points.cells.total((0, 1))
                share = 100 * noise / np.sqrt(one.coincidences.v * other.coincidences.v)
                note(
                    f"Pairs with {what} in common, and the share of their noise",
                    f"{a} × {b} {share:.3g}%",
                    f"{a} and {b} have {what} in common: {share:.3g}% of their noise.",
                )
    return found


def _candidates(
    catalogs: CatalogTracers,
    fields: Mapping[str, Galaxies],
    pair: Pair,
    pairs: Callable[[], ClosePairs],
) -> Iterator[str]:
    """The kinds of rows that are worth matching, which takes a pass through both catalogues."""
    a, b = pair
    one, other = fields[a], fields[b]
    if type(one) is type(other) and _may_meet(catalogs.data[a], catalogs.data[b]):
        yield "sources" if isinstance(one, Shapes) else "lenses"
    if not (isinstance(one, Counts) and isinstance(other, Counts)):
        return
    if one.mask_points and other.mask_points:
        keys = one.mask_points.key, other.mask_points.key
        if _may_meet(catalogs.randoms[a], catalogs.randoms[b]) or pairs().coinciding(*keys):
            yield "randoms"


def _may_meet(one: Catalog, other: Catalog) -> bool:
    """Their samples tell, if they are in one coordinate system."""
    if one.key == other.key or one.options.frame != other.options.frame:
        return True
    return one.sample.shared_with(other.sample) > 0
