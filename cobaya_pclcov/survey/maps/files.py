"""A tracer's map or template that is yet to be read, and whether it holds its mask already."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...common import COMPACT_FROM, Array, log
from ...covariance.estimator.samplings import Weighted
from ...io.files import Source
from .pixels import Pixels

_OUTSIDE = 0.1  # of a masked map's power: more than a limit in ℓ spreads beyond the mask
_SAMPLE = 2**23  # pixels, of which it is enough to see about half
_FEWEST = 300  # pixels, whose power is then known well enough


@dataclass(frozen=True, eq=False)
class MapFiles:
    """The arguments of `Pixels.maps`."""

    pixels: Pixels
    name: str
    sources: Sequence[Source]
    count: int
    fitted: Array | None = None
    is_masked: bool = False
    may_be_coarse: bool = False

    def read(self) -> Array:
        """Not times the mask, and zero outside it."""
        maps, mask = self._as_stored(), self.pixels.masks[self.name]
        if not self.is_masked:
            return maps
        return np.divide(maps.reshape(-1, *mask.shape), mask, 0.0 * maps, where=mask > 0)

    def for_estimator(self) -> Weighted:
        maps, mask = (
            self._as_stored().reshape(self.count, -1),
            np.ravel(self.pixels.masks[self.name]),
        )
        sample = slice(None, None, len(mask) // _SAMPLE * 2 + 1)
        self._warn_if_otherwise(
            np.sum(np.square(maps[:, sample], dtype=float), axis=0), mask[sample]
        )
        maps = maps if len(mask) >= COMPACT_FROM else np.asarray(maps, float)
        if not self.is_masked:
            maps *= mask
        return Weighted(maps)

    def _as_stored(self) -> Array:
        return self.pixels.maps(
            self.name,
            self.sources,
            self.count,
            fitted=self.fitted,
            is_masked=self.is_masked,
            may_be_coarse=self.may_be_coarse,
        )

    def _warn_if_otherwise(self, power: Array, mask: Array) -> None:
        """A map that holds its mask fades as that does. Others do not: their noise may rise."""
        if not mask.any():
            return
        says = self.sources[0].says
        is_core = mask > 0.8 * np.quantile(mask[mask > 0], 0.9)
        is_rim = (mask > 0) & (mask < 0.4 * mask[is_core].min())
        outside, ratio, fading = power[mask == 0].sum() / (power.sum() or 1), np.nan, np.nan
        if min(np.count_nonzero(is_rim), np.count_nonzero(is_core)) > _FEWEST and power.any():
            ratio = power[is_rim].mean() / power[is_core].mean()
            fading = np.mean(mask[is_rim] ** 2) / np.mean(mask[is_core] ** 2)
        if self.is_masked and (outside > _OUTSIDE or ratio > 0.8):
            problem = "does not fade where its mask does, so it seems not to be times that mask."
            log.warning("%s Remove `masked`, or give the mask that it holds.", says(problem))
        elif not self.is_masked and ratio < min(2 * fading, 0.2):
            problem = "fades where its mask does, as if it were times that mask already."
            log.warning("%s If so, set `masked: true`: else it is masked twice.", says(problem))
