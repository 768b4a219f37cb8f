"""Each tracer's type, n(z) and bias: from its options, or else from the SACC file."""

from collections.abc import Callable
from typing import cast

import numpy as np

from ..common import InputError, log, suggestion
from ..io.files import Source
from ..io.spectra.sacc_names import QUANTITIES
from ..io.spectra.stored import StoredSpectra
from ..io.tables.abscissa import Abscissa
from ..io.tables.columns import read_abscissa
from ..io.tables.formats import read_function
from ..logs import note
from ..options.catalogs import NzColumn
from ..options.tracers import GaussianNz, TracerOptions
from ..spectra.tracers import HIGHEST_Z, TRACER_TYPES, Curve, Distribution, Tracer, TracerType
from .nz_modes import load_modes

Histogram = Callable[[NzColumn], Curve]


def tracer_type(name: str, options: TracerOptions, stored_data: StoredSpectra | None) -> TracerType:
    if stored_data and name not in stored_data.tracers:
        hint = suggestion(name, stored_data.tracers)
        raise InputError(f"tracers.{name}: {stored_data.title} has no such tracer. {hint}")
    kind = _stored_type(name, options, stored_data) if stored_data else options.type
    if kind is None:
        raise options.section.error("type", f"it is missing. Give {' or '.join(TRACER_TYPES)}.")
    options.check_type(kind)
    return kind


def load_tracer(
    name: str,
    kind: TracerType,
    options: TracerOptions,
    stored_data: StoredSpectra | None,
    rows: Histogram,
) -> Tracer:
    """`rows` gives the n(z) of its catalogue."""
    bias, magnification = (
        Curve(*read_function(given)) if isinstance(given, Source) else given
        for given in (options.bias, options.magnification)
    )
    nz = None if kind == "cmb_lensing" else _distribution(name, options, stored_data, rows)
    if nz and not isinstance(options.nz, GaussianNz):
        line = f"The n(z) of {name} has the mean redshift {nz.mean:.4f}."
        note("Mean redshifts", f"{name} {nz.mean:.4f}", line)
    bias = 1.0 if bias is None else bias
    modes = None
    if nz and options.nz_modes:
        modes = load_modes(name, options.nz_modes, nz, _rows_in_file(name, options, stored_data))
    return Tracer(name, kind, nz, bias, magnification, options.z_source, options.rsd, modes)


def _rows_in_file(
    name: str, options: TracerOptions, stored_data: StoredSpectra | None
) -> Abscissa | None:
    """Of a tracer's n(z), if a file gives it."""
    if isinstance(options.nz, Source):
        return read_abscissa(options.nz)
    if stored_data and not options.nz:
        return Abscissa(np.array(stored_data.tracers[name].z, float), "centre", set(), "z")
    return None


def _stored_type(
    name: str, options: TracerOptions, stored_data: StoredSpectra
) -> TracerType | None:
    """The option's, or else what the file's quantity and spectra leave possible."""
    possible, quantity = stored_data.tracer_types(name), stored_data.tracers[name].quantity
    if options.type:
        if quantity in QUANTITIES.values() and QUANTITIES[options.type] != quantity:
            log.warning("tracers.%s.type overrides the file's quantity, %s.", name, quantity)
        return options.type
    if options.bias is not None and ("density" in possible or quantity == "cluster_density"):
        return "density"
    if stored_data.lacks_model(name):
        raise InputError(
            f"tracers.{name}: its quantity in '{stored_data.source.path}' is {quantity}, of "
            "which there is no model. Leave it out, or give the `type` that models it."
        )
    if possible == {"density", "convergence"}:
        log.warning("The file does not say what %s is. Taking it for a density; set `type`.", name)
        return "density"
    return cast(TracerType, next(iter(possible))) if len(possible) == 1 else None


def _distribution(
    name: str, options: TracerOptions, stored_data: StoredSpectra | None, rows: Histogram
) -> Distribution:
    if isinstance(options.nz, GaussianNz):
        return Distribution.gaussian(*options.nz)
    if isinstance(options.nz, NzColumn):
        return Distribution.tabulated(rows(options.nz))
    if options.nz:
        return _tabulated(Curve(*read_function(options.nz)), options.nz.says)
    if stored_data and getattr(stored := stored_data.tracers[name], "nz", None) is not None:
        order = np.argsort(stored.z)
        table = Curve(np.array(stored.z, float)[order], np.array(stored.nz, float)[order])
        return _tabulated(table, lambda problem: stored_data.source.says(f"for {name} {problem}"))
    raise options.section.error("nz", "it is missing. Give a file or {mean: ..., sigma: ...}.")


def _tabulated(table: Curve, says: Callable[[str], str]) -> Distribution:
    z, values = table
    if not (np.all(np.diff(z) > 0) and 0 < np.trapezoid(values * (z >= 0), z) < np.inf):
        raise InputError(says("is no n(z): it needs distinct z and a positive, finite integral."))
    if z[values > 0].max() > HIGHEST_Z:
        raise InputError(says(f"reaches z = {z.max():g}. Check that its first column is z."))
    if -np.trapezoid(np.minimum(values, 0), z) > 0.01 * np.trapezoid(values, z):
        log.warning(says("has over 1% of its n(z) in negative values, which are used as given."))
    return Distribution.tabulated(table)
