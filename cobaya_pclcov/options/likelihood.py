"""The likelihood's options, parsed and checked once. PseudoCl.yaml describes them."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..common import InputError, suggestion
from ..covariance import Bands
from ..covariance.gaussian.analytic import APPROXIMATIONS
from ..covariance.non_gaussian.terms import TERMS
from ..io.files import FileDigests, Source
from ..io.frames import FRAMES
from ..simulations.contaminants import Contamination
from ..spectra.halo_model import HaloSettings
from .blinding import Blind, parse_blind
from .sections import Files, Section, as_number
from .sizes import MOST_ELL, MOST_NSIDE, MOST_REPEATS, check_tracer_sizes, refuse_above
from .tracers import TracerOptions, parse_tracer

PROBED = ("auto", "exact")
METHODS = (*PROBED, *APPROXIMATIONS, "simulations", "file")
CORRECTIONS = ("auto", "hartlap", "sellentin_heavens", "none")
COVARIANCE_KEYS = (
    "method",
    "correction",
    "n_sims",
    "file",
    "add",
    "tolerance",
    "exact_lmax",
    "seed",
    "non_gaussian",
    "halo_model",
)
IA_PIVOT = 0.62
NON_LIMBER_LMAX = 200
_DATA = ("fiducial", "noisy", "maps")


@dataclass(frozen=True)
class BandOptions:
    edges: list[float] | None
    lmin: float
    lmax: float | None
    width: float | None
    count: int | None
    logarithmic: bool

    def bands(self, highest: float) -> Bands:
        """`highest` is the last multipole of the geometry."""
        lmax = self.lmax or highest
        if self.edges:
            return Bands(self.edges)
        if self.lmin + (self.width or 0) > lmax + 1:
            raise InputError(f"bandpowers: no band fits below ℓ = {lmax:g}. Lower lmin or width.")
        if self.width:
            return Bands.linear(self.lmin, lmax, self.width)
        assert self.count
        if self.logarithmic:
            return Bands.logarithmic(self.lmin, lmax, self.count)
        return Bands.even(self.lmin, lmax, self.count)


class Cut(NamedTuple):
    lmin: float = 0
    lmax: float = np.inf
    kmax: float = np.inf
    """In 1/Mpc, for pairs with a density tracer."""


class GaussianPrior(NamedTuple):
    mean: float
    sigma: float
    """Infinite for a flat prior."""


@dataclass(frozen=True)
class CovarianceOptions:
    method: Any
    """One of METHODS."""
    correction: str
    n_sims: int | None
    file: Source | None
    add: Source | None
    tolerance: float
    exact_lmax: float | None
    seed: int
    non_gaussian: tuple[str, ...] | None
    """None if the option is not given."""
    halo_model: HaloSettings


@dataclass(frozen=True)
class SimulationOptions:
    folder: Path | None
    library: Path
    """Where sets go when no `folder` is named."""
    contamination: Contamination | None


@dataclass(frozen=True)
class Options:
    nside: int | None
    lmax: int | None
    mask_iterations: int
    frame: str | None
    bands: BandOptions | None
    tracers: dict[str, TracerOptions]
    pairs: list[tuple[str, str]] | None
    b_modes: bool
    cut: Cut
    pair_cuts: dict[tuple[str, str], Cut]
    fiducial: dict[str, float]
    marginalize: dict[str, GaussianPrior]
    data: str | Source
    seed: int
    blind: Blind | None
    covariance: CovarianceOptions
    simulations: SimulationOptions
    windows: str
    windows_include_beams: bool
    non_limber: float | None
    """The multipole up to which linear theory is projected exactly."""
    ia_pivot: float
    threads: int | None
    files: list[Path]
    digests: FileDigests
    given: Section
    """As the user wrote them."""

    def cut_for(self, a: str, b: str) -> Cut:
        return self.pair_cuts.get((a, b), self.pair_cuts.get((b, a), self.cut))


def parse_options(given: Mapping[str, Any]) -> Options:
    """Cobaya has already checked the names at the top level."""
    top = Section("", given, None)
    refuse_above(top, nside=MOST_NSIDE, lmax=MOST_ELL, mask_iterations=1000, threads=4096)
    files = Files(Path(str(top.raw("path") or "")).expanduser())
    if not files.folder.is_dir():
        raise top.error("path", f"there is no folder '{files.folder}'.")
    given_tracers = top.section("tracers", None)
    for name in given_tracers.names:
        if isinstance(given_tracers.raw(name), Mapping):
            check_tracer_sizes(given_tracers.section(name, None))
    tracers = {str(n): parse_tracer(n, t, files) for n, t in (top.raw("tracers") or {}).items()}
    data = _data(top, files)
    if not tracers and not isinstance(data, Source):
        raise top.error("tracers", "none are given. See `pclcov example quickstart`.")
    cuts = top.section("scale_cuts", ("lmax", "lmin", "kmax", "pairs"))
    overall = _cut(cuts, Cut())
    fiducial = top.section("fiducial", None)
    return Options(
        nside=top.integer("nside", least=1),
        lmax=top.integer("lmax", least=2),
        mask_iterations=top.integer("mask_iterations", 3),
        frame=top.choice("frame", FRAMES),
        bands=_bands(top) if top.raw("bandpowers") else None,
        tracers=tracers,
        pairs=_pairs(top),
        b_modes=top.flag("b_modes"),
        cut=overall,
        pair_cuts=_pair_cuts(cuts, overall),
        fiducial={name: fiducial.number(name) for name in fiducial.names},
        marginalize=_marginalize(top),
        data=data,
        seed=top.integer("seed", 0),
        blind=parse_blind(top, files),
        covariance=_covariance(top, files, isinstance(data, Source)),
        simulations=_simulations(top, files),
        windows=top.choice("windows", ("pixel", "namaster"), "pixel"),
        windows_include_beams=top.flag("windows_include_beams"),
        non_limber=_non_limber(top),
        ia_pivot=top.number("ia_pivot", IA_PIVOT, least=0),
        threads=top.integer("threads", least=1),
        files=files.paths,
        digests=files.digests,
        given=top,
    )


def _data(top: Section, files: Files) -> str | Source:
    given = top.raw("data") or "fiducial"
    if (word := str(given).strip().lower()) in _DATA:
        return word
    if isinstance(given, str) and not Path(given).suffix and not files.resolve(given).exists():
        raise top.error("data", f"'{given}' is no SACC file. {suggestion(given, _DATA)}")
    return files.source("data", given)


def _marginalize(top: Section) -> dict[str, GaussianPrior]:
    section, priors = top.section("marginalize", None), {}
    for name in map(str, top.raw("marginalize") or ()):
        prior = section.section(name, GaussianPrior._fields)
        prior.require("mean")
        priors[name] = GaussianPrior(prior.number("mean"), prior.number("sigma", np.inf, above=0))
    return priors


def _bands(top: Section) -> BandOptions:
    section = top.section("bandpowers", ("width", "lmin", "lmax", "edges", "count", "spacing"))
    refuse_above(section, lmin=MOST_ELL, lmax=MOST_ELL)
    edges = section.raw("edges")
    if edges is not None:
        section.forbid(("width", "lmin", "lmax", "count", "spacing"), "the edges say it all")
        edges = list(map(as_number, edges)) if isinstance(edges, list | tuple | np.ndarray) else []
        if not edges or None in edges:
            raise section.error("edges", "expected a list of numbers, such as [2, 30, 60, 120].")
    elif "width" in section:
        section.forbid(("count", "spacing"), "bands of one width need only lmin")
    elif "count" not in section:
        raise top.error("bandpowers", "give a width, a count or a list of edges.")
    return BandOptions(
        edges,
        section.number("lmin", 2, least=0),
        section.number("lmax", above=0),
        section.number("width", least=1),
        section.integer("count", least=1),
        section.choice("spacing", ("linear", "log")) == "log",
    )


def _pair(option: str, given: Any) -> tuple[str, str]:
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise InputError(f"{option}: expected two tracers, such as [g1, s1], but found {given!r}.")
    return str(given[0]), str(given[1])


def _pairs(top: Section) -> list[tuple[str, str]] | None:
    given = top.raw("spectra")
    if given is None or str(given).strip().lower() == "all":
        return None
    if not isinstance(given, list | tuple) or not given:
        raise top.error("spectra", "expected `all` or pairs, such as [[g1, g1], [g1, s1]].")
    pairs = [_pair("spectra", item) for item in given]
    if len({frozenset(pair) for pair in pairs}) < len(pairs):
        raise top.error("spectra", "a pair is listed twice; their order does not matter. Drop one.")
    return pairs


def _cut(section: Section, default: Cut) -> Cut:
    return Cut(
        section.number("lmin", default.lmin),
        section.number("lmax", default.lmax),
        section.number("kmax", default.kmax, above=0),
    )


def _non_limber(top: Section) -> float | None:
    if top.is_flag("non_limber"):
        return NON_LIMBER_LMAX if top.flag("non_limber") else None
    if "non_limber" not in top:
        return None
    lmax = top.section("non_limber", ("lmax",)).number("lmax", NON_LIMBER_LMAX, least=2)
    return min(lmax, MOST_ELL)  # any such number means all multipoles


def _pair_cuts(cuts: Section, overall: Cut) -> dict[tuple[str, str], Cut]:
    given = cuts.raw("pairs") or []
    if not isinstance(given, list | tuple):
        raise cuts.error("pairs", "expected a list, such as [{tracers: [g1, g1], lmax: 300}].")
    result: dict[tuple[str, str], Cut] = {}
    for item in given:
        section = Section(cuts.full("pairs"), item, ("tracers", *Cut._fields))
        pair = _pair(section.full("tracers"), section.raw("tracers"))
        if pair in result or pair[::-1] in result:
            raise cuts.error("pairs", f"{list(pair)} is listed twice. Merge the two entries.")
        result[pair] = _cut(section, overall)
    return result


def _covariance(top: Section, files: Files, sacc_data: bool) -> CovarianceOptions:
    section = top.section("covariance", COVARIANCE_KEYS)
    refuse_above(section, n_sims=MOST_REPEATS, tolerance=1e30)
    method = section.choice("method", METHODS, "auto")
    correction = section.choice("correction", CORRECTIONS, "auto")
    if method != "file":
        section.forbid(["file"], f"only `method: file` reads it, and the method is {method}")
    elif not sacc_data:
        section.require("file")
    if method != "exact":
        section.forbid(["exact_lmax"], f"it is for `method: exact`, not {method}")
    if method not in PROBED:
        section.forbid(["tolerance"], f"it is for the methods auto and exact, not {method}")
    file, add = (
        files.source(section.full(key), section.raw(key)) if key in section else None
        for key in ("file", "add")
    )
    halos = section.section("halo_model", vars(HaloSettings()))
    return CovarianceOptions(
        method=method,
        correction=correction,
        n_sims=section.integer("n_sims", least=2),
        file=file,
        add=add,
        tolerance=section.number("tolerance", 0.01, least=0),
        exact_lmax=section.number("exact_lmax", above=0),
        seed=section.integer("seed", 0),
        non_gaussian=_terms(section),
        halo_model=HaloSettings(**{key: str(halos.raw(key)).strip() for key in halos.names}),
    )


def _terms(section: Section) -> tuple[str, ...] | None:
    given = section.raw("non_gaussian")
    if given is None:
        return None
    if section.is_flag("non_gaussian"):
        return TERMS if section.flag("non_gaussian") else ()
    listed = given if isinstance(given, list | tuple) else [given]
    each = (Section(section.name, {"non_gaussian": item}, None) for item in listed)
    chosen = {item.choice("non_gaussian", TERMS) for item in each}
    return tuple(term for term in TERMS if term in chosen)


def _simulations(top: Section, files: Files) -> SimulationOptions:
    section = top.section("simulations", ("folder", "contaminants"))
    contamination = Contamination()
    if isinstance(section.raw("contaminants"), Mapping):
        counts = section.section("contaminants", Contamination._fields)
        refuse_above(counts, large_scale=MOST_REPEATS, small_scale=MOST_REPEATS)
        contamination = Contamination(
            counts.integer("large_scale", contamination.large_scale),
            counts.integer("small_scale", contamination.small_scale),
        )
    elif not section.flag("contaminants"):
        contamination = Contamination(0, 0)
    return SimulationOptions(
        folder=files.resolve(section.raw("folder")) if "folder" in section else None,
        library=files.resolve("pclcov_simulations"),
        contamination=contamination if sum(contamination) else None,
    )
