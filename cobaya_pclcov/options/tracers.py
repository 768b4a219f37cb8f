"""The options of one tracer."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..io.catalogs.columns import Column
from ..io.files import Source
from ..io.maps.builtin_masks import SURVEYS
from ..spectra.tracers import TRACER_TYPES, TracerType
from .catalogs import (
    OF_SHAPES,
    CatalogOptions,
    NzColumn,
    names_columns,
    parse_catalog,
    parse_nz_column,
    parse_template_columns,
)
from .sections import Files, Section, listed

NOISE_OPTIONS = ("number_density", "n_galaxies", "noise", "coupled_noise", "noise_variance")
_GALAXIES = ("density", "shear", "convergence")
_ONLY_FOR = {
    "nz": _GALAXIES,
    "nz_modes": _GALAXIES,
    "number_density": _GALAXIES,
    "n_galaxies": _GALAXIES,
    "catalog": ("density", "shear"),
    "randoms": ("density",),
    "bias": ("density",),
    "magnification": ("density",),
    "rsd": ("density",),
    "sigma_e": ("shear", "convergence"),
    "flip_e1": ("shear",),
    "flip_e2": ("shear",),
    "shear_axes": ("shear",),
    "z_source": ("cmb_lensing",),
}
TRACER_KEYS = (
    "type",
    "mask",
    *_ONLY_FOR,
    *NOISE_OPTIONS[2:],
    "map",
    "masked",
    "templates",
    "pixel_window",
    "beam",
)
STORED_BEAM = "sacc"
_ARCMIN2_PER_SR = (10800 / np.pi) ** 2


class BuiltinMask(NamedTuple):
    survey: str
    seed: int


class GaussianNz(NamedTuple):
    mean: float
    sigma: float


@dataclass(frozen=True)
class MapOptions:
    """Those of a tracer's options by which any of its maps is read."""

    section: Section = field(compare=False)
    mask: Source | BuiltinMask | None
    signs: tuple[float, float]
    signs_given: bool
    shear_axes: str | None


@dataclass(frozen=True)
class TracerOptions:
    section: Section
    type: TracerType | None
    mask: Source | BuiltinMask | None
    catalog: CatalogOptions | None
    randoms: CatalogOptions | None
    nz: Source | GaussianNz | NzColumn | None
    nz_modes: Source | None
    bias: Source | float | None
    magnification: Source | float | None
    rsd: bool
    z_source: float
    noise: Source | float | None
    """N_ℓ, also when it follows from a number density."""
    variance_of_mean: float | None
    """σ² / n_galaxies, for noise that follows the weights."""
    coupled_noise: Source | float | None
    noise_variance: Source | None
    maps: list[Source]
    masked: bool
    """Whether the `maps` are already times the mask."""
    templates: list[list[Source]]
    template_columns: list[tuple[Column, ...]]
    signs: tuple[float, float]
    signs_given: bool
    """Whether they override a header."""
    shear_axes: str | None
    pixel_window: bool
    beam: Source | float | str | None
    """A file, a FWHM in arcminutes, or `STORED_BEAM`."""

    @property
    def has_footprint(self) -> bool:
        return bool(self.mask or self.catalog)

    @property
    def n_templates(self) -> int:
        return len(self.templates) + len(self.template_columns)

    @property
    def of_maps(self) -> MapOptions:
        return MapOptions(self.section, self.mask, self.signs, self.signs_given, self.shear_axes)

    def check_type(self, kind: TracerType) -> None:
        """Raise if an option makes no sense for this type, which may come from a SACC file."""
        section = self.section
        unfit = [key for key, kinds in _ONLY_FOR.items() if kind not in kinds]
        section.forbid(unfit, f"a tracer of type {kind} does not have this option")
        for count in ("number_density", "n_galaxies"):
            if kind != "density" and count in section:
                section.require(count, "sigma_e")
        if self.catalog and kind == "shear":
            self.catalog.section.require("e1", "e2")
        elif self.catalog:
            for given in filter(None, (self.catalog, self.randoms)):
                given.section.forbid(OF_SHAPES, "it is for the catalogue of a shear tracer")
            if not (self.mask or self.randoms):
                raise section.error("randoms", "a density catalogue needs them, or a `mask`.")


def parse_tracer(name: str, given: Any, files: Files) -> TracerOptions:
    section = Section(f"tracers.{name}", given, TRACER_KEYS)
    catalog, randoms = (parse_catalog(section, key, files) for key in ("catalog", "randoms"))
    if catalog:
        section.forbid(["map"], "the catalogue takes its place")
        if randoms:
            section.forbid(["mask"], "the randoms take its place")
    else:
        section.forbid(["randoms"], "they belong to a `catalog`")
    has_mask = "mask" in section and not (catalog and "e1" in catalog.columns)
    noises = [key for key in NOISE_OPTIONS if key in section]
    section.forbid(noises[1:], f"the noise is already given by {' '.join(noises[:1])}")
    if "number_density" not in section and "n_galaxies" not in section:
        section.forbid(["sigma_e"], "it sets the noise only with number_density or n_galaxies")

    def file(key: str) -> Source | None:
        return files.source(section.full(key), section.raw(key)) if key in section else None

    def holds(key: str, *marks: str) -> bool:
        """Whether an option is a description instead of a file."""
        value = section.raw(key)
        return isinstance(value, Mapping) and (
            "file" not in value or any(m in value for m in marks)
        )

    noise = files.number_or_source(section, "noise", least=0)
    variance, count = section.number("sigma_e", 1.0, above=0) ** 2, section.number("n_galaxies")
    if "number_density" in section:
        noise = variance / (section.number("number_density", above=0) * _ARCMIN2_PER_SR)
    if count is not None and count < 100:
        raise section.error("n_galaxies", f"it is the total, not {count:g} per area. Raise it.")
    mask = _builtin_mask(section) if holds("mask", "survey") else file("mask")
    is_stored = str(section.raw("beam")).strip().lower() == STORED_BEAM
    templates = [item for item in listed(section.raw("templates")) if not names_columns(item)]
    return TracerOptions(
        section=section,
        type=section.choice("type", TRACER_TYPES),
        mask=mask if has_mask else None,
        catalog=catalog,
        randoms=randoms,
        nz=_described_nz(section) if holds("nz", "mean") else file("nz"),
        nz_modes=file("nz_modes"),
        bias=files.number_or_source(section, "bias"),
        magnification=files.number_or_source(section, "magnification"),
        rsd=section.flag("rsd"),
        z_source=section.number("z_source", 1100.0, above=0),
        noise=noise,
        variance_of_mean=count and variance / count,
        coupled_noise=files.number_or_source(section, "coupled_noise", least=0),
        noise_variance=file("noise_variance"),
        maps=[files.source(section.full("map"), item) for item in listed(section.raw("map"))],
        masked=section.flag("masked") and not catalog,
        templates=[t for item in templates for t in _templates(section, item, files)],
        template_columns=parse_template_columns(section),
        signs=(1 - 2.0 * section.flag("flip_e1"), 1 - 2.0 * section.flag("flip_e2")),
        signs_given=section.flag("flip_e1") or "flip_e2" in section,
        shear_axes=section.choice("shear_axes", ("pixels", "sky")),
        pixel_window=section.flag("pixel_window") and not catalog,
        beam=STORED_BEAM if is_stored else files.number_or_source(section, "beam", least=0),
    )


def _builtin_mask(tracer: Section) -> BuiltinMask:
    section = tracer.section("mask", ("survey", "seed", "file"))
    section.require("survey")
    section.forbid(["file"], "a built-in survey needs no file")
    return BuiltinMask(section.choice("survey", SURVEYS), section.integer("seed", 0))


def _described_nz(tracer: Section) -> GaussianNz | NzColumn:
    if "column" in tracer.raw("nz") and "mean" not in tracer.raw("nz"):
        return parse_nz_column(tracer)
    section = tracer.section("nz", ("mean", "sigma", "file"))
    section.require("mean", "sigma")
    section.forbid(["file"], "a Gaussian n(z) needs no file")
    return GaussianNz(section.number("mean", least=0), section.number("sigma", above=0))


def _templates(section: Section, item: Any, files: Files) -> list[list[Source]]:
    """One file or an [e1, e2] pair; patterns give several, paired in the order of their names."""
    columns = [files.sources(section.full("templates"), part) for part in listed(item)]
    if len({len(column) for column in columns}) != 1:
        raise section.error("templates", f"{item} does not name as many e1 files as e2 files.")
    return [list(template) for template in zip(*columns, strict=True)]
