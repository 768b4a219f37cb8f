"""Which points make up the data vector: pairs, components and scale cuts."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from ...common import Array, InputError, log, shortened, suggestion
from ...covariance import Bands, Spectrum, Sphere, Workspace, list_spectra
from ...covariance.fields import Pair, pairs_of
from ...io.spectra.sacc_names import WINDOWS_KEY
from ...io.spectra.stored import NOT_LISTED, StoredSpectra
from ...io.spectra.table_reader import SpectrumTables
from ...options.likelihood import Options
from ...spectra.tracers import Tracer
from .band_matching import check_reach, has_bands_beyond, match_bands

_NO_OVERLAP = 1e-8  # ⟨w_a w_b⟩ / √(⟨w_a²⟩⟨w_b²⟩)


@dataclass(frozen=True, eq=False)
class Block:
    """The points of one spectrum that pass the cuts."""

    spectrum: Spectrum
    ells: Array
    rows: Array
    """Their places before the cuts; for stored spectra, their rows."""


class Selection:
    def __init__(self, blocks: Sequence[Block], size_before_cuts: int) -> None:
        self.blocks = [block for block in blocks if len(block.rows)]
        if not self.blocks:
            raise InputError("scale_cuts: no point is left. Loosen them, or check `spectra`.")
        _report(
            "no band passes the scale cuts", (b.spectrum.label for b in blocks if not len(b.rows))
        )
        self.size_before_cuts = size_before_cuts
        self.spectra = [block.spectrum for block in self.blocks]
        self.pairs = pairs_of(self.spectra)
        self.ells = np.concatenate([block.ells for block in self.blocks])
        self.rows = np.concatenate([block.rows for block in self.blocks])

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[tuple[Block, slice]]:
        """Each block with its place in the data vector."""
        start = 0
        for block in self.blocks:
            yield block, slice(start, start + len(block.rows))
            start += len(block.rows)

    def places(self) -> list[tuple[Spectrum, Array]]:
        """Each spectrum with the indices of its points."""
        return [(block.spectrum, np.arange(place.start, place.stop)) for block, place in self]

    def below(self, limits: Mapping[Pair, float]) -> "Selection":
        """Without the points above each pair's highest ℓ."""

        def cut(block: Block) -> Block:
            spectrum, kept = block.spectrum, block.ells <= limits.get(block.spectrum.pair, np.inf)
            bands = spectrum.bands and tuple(np.compress(kept, spectrum.bands).tolist())
            return Block(spectrum._replace(bands=bands), block.ells[kept], block.rows[kept])

        return Selection([cut(block) for block in self.blocks], self.size_before_cuts)

    def describe(self, points: Array) -> str:
        """Points, given as a boolean vector, by spectrum and scale."""
        found = [(block.spectrum.label, block.ells[points[place]]) for block, place in self]
        return shortened(f"{label} at ℓ = {_span(ells)}" for label, ells in found if len(ells))


def select_computed(options: Options, workspace: Workspace) -> Selection:
    """The points of a data vector that we make ourselves."""
    names = list(workspace.fields)
    pairs = _wanted_pairs(options, names) or list(combinations_with_replacement(names, 2))
    spectra = list_spectra(
        workspace.spins, _overlapping(options, pairs, workspace), b_modes=options.b_modes
    )
    ells, blocks = workspace.effective_ells, []
    for index, spectrum in enumerate(spectra):
        kept = np.flatnonzero(_passes(options, spectrum, ells))
        cut = spectrum._replace(bands=tuple(kept.tolist()))
        blocks.append(Block(cut, ells[kept], index * len(ells) + kept))
    return Selection(blocks, len(spectra) * len(ells))


def select_stored(
    options: Options,
    stored_data: StoredSpectra,
    tracers: Mapping[str, Tracer],
    bands: Bands | None,
    workspace: Workspace | None,
) -> Selection:
    """The points of a SACC file or of tables. With `bands`, each is matched to one of them."""
    names = list(tracers)
    found, left_out = stored_data.spectra({name: tracer.type for name, tracer in tracers.items()})
    stored = [p for p in combinations_with_replacement(names, 2) if any(s.pair == p for s in found)]
    pairs = _wanted_pairs(options, names) or stored
    if missing := [pair for pair in pairs if pair not in stored]:
        raise stored_data.error(f"has no spectrum of {list(missing[0])}. Take it out of `spectra`.")
    for spectrum in found:
        if spectrum.pair not in pairs:
            left_out["not under `spectra`"].append(spectrum.label)
        elif "B" in spectrum.component and not options.b_modes:
            left_out["b_modes is false"].append(spectrum.label)
    for reason, labels in left_out.items():
        # Whoever lists no tracers expects the whole file to be fitted.
        is_unexpected = not options.tracers and reason.startswith("there is no model")
        may_be_typo = isinstance(stored_data, SpectrumTables) and reason == NOT_LISTED
        _report(reason, labels, warn=is_unexpected or may_be_typo)
    if workspace and options.covariance.method != "file":
        pairs = _overlapping(options, pairs, workspace)
    blocks, partial = [], []
    is_explicit = bool(options.bands and (options.bands.edges or options.bands.lmax))
    rescaled = stored_data.has_beams_in_windows or options.windows_include_beams
    rescaled |= stored_data.metadata.get(WINDOWS_KEY) == "pixel"
    for spectrum in list_spectra(
        {n: t.spin for n, t in tracers.items()}, pairs, b_modes=options.b_modes
    ):
        if spectrum in found:
            rows = found[spectrum][_passes(options, spectrum, stored_data.ells[found[spectrum]])]
            if bands and len(rows):
                if workspace and isinstance(workspace.geometry, Sphere) and not is_explicit:
                    check_reach(stored_data, spectrum, rows, bands, workspace.geometry.lmax)
                matched = match_bands(stored_data, spectrum, rows, bands, rescaled=rescaled)
                if workspace and has_bands_beyond(stored_data, found[spectrum], rows, bands):
                    partial.append(spectrum.label)
                spectrum = spectrum._replace(bands=matched)
            blocks.append(Block(spectrum, stored_data.ells[rows], rows))
    if partial and (options.covariance.method != "file" or not stored_data.window(blocks[0].rows)):
        log.warning(
            "bandpowers: the edges end next to the fitted bands of %s, but the file was measured "
            "with bands beyond them. Those take part in decoupling, and without them the outermost "
            "errors can be 10%% too small. Give all the edges, and cut with scale_cuts.",
            shortened(partial),
        )
    if not blocks:
        raise stored_data.error("has no spectrum of the chosen tracers. Check `tracers`.")
    return Selection(blocks, len(stored_data.values))


def wavenumber_limits(
    options: Options,
    tracers: Mapping[str, Tracer],
    pairs: Iterable[Pair],
    distance: Callable[[float], float],
) -> dict[Pair, float]:
    """The ℓ of each pair's kmax, at the mean redshift of its nearer density tracer."""
    limits = {}
    for pair in pairs:
        means = [t.nz.mean for t in map(tracers.__getitem__, pair) if t.nz and t.type == "density"]
        if means and np.isfinite(kmax := options.cut_for(*pair).kmax):
            limits[pair] = kmax * distance(min(means)) - 0.5
    return limits


def _wanted_pairs(options: Options, names: list[str]) -> list[Pair]:
    """The pairs under `spectra`, each in the order of `tracers`."""
    for option, pairs in (
        ("spectra", options.pairs or []),
        ("scale_cuts.pairs", options.pair_cuts),
    ):
        if name := next((name for pair in pairs for name in pair if name not in names), None):
            raise InputError(f"{option}: there is no tracer '{name}'. {suggestion(name, names)}")
    return [(a, b) if names.index(a) <= names.index(b) else (b, a) for a, b in options.pairs or []]


def _overlapping(options: Options, pairs: Sequence[Pair], workspace: Workspace) -> list[Pair]:
    overlap = workspace.moment
    apart = [
        (a, b)
        for a, b in pairs
        if overlap(a, b) < _NO_OVERLAP * np.sqrt(overlap(a, a) * overlap(b, b))
    ]
    if apart and options.pairs:
        raise InputError(f"spectra: the masks of {list(apart[0])} do not overlap. Remove the pair.")
    if apart:
        labels = shortened(f"{a} × {b}" for a, b in apart)
        log.warning("Left out, because the masks do not overlap: %s.", labels)
    return [pair for pair in pairs if pair not in apart]


def _passes(options: Options, spectrum: Spectrum, ells: Array) -> Array:
    cut = options.cut_for(*spectrum.pair)
    return (ells >= cut.lmin - 1e-6) & (ells <= cut.lmax + 1e-6)  # stored ℓ carry rounding errors


def _report(reason: str, labels: Iterable[str], *, warn: bool = False) -> None:
    if listing := shortened(labels):
        (log.warning if warn else log.info)("Left out (%s): %s.", reason, listing)


def _span(ells: Array) -> str:
    return f"{ells[0]:g}" if len(ells) == 1 else f"{ells[0]:g}–{ells[-1]:g}"
