"""Each tracer's type, n(z) and bias: from its options, or else from the SACC file."""

from collections.abc import Callable
from typing import cast

import numpy as np

from ..common import InputError, log, suggestion
from ..io.files import Source
from ..io.sacc_reader import SaccFile
from ..io.tables import read_function
from ..options.tracers import GaussianNz, TracerOptions
from ..spectra.tracers import TRACER_TYPES, Curve, Distribution, Tracer, TracerType

_HIGHEST_Z = 30


def load_tracer(name: str, options: TracerOptions, sacc: SaccFile | None) -> Tracer:
    if sacc and name not in sacc.tracers:
        hint = suggestion(name, sacc.tracers)
        raise InputError(f"tracers.{name}: '{sacc.source.path}' has no such tracer. {hint}")
    kind = cast(TracerType | None, options.type or (sacc.tracer_type(name) if sacc else None))
    if kind is None:
        raise options.section.error("type", f"it is missing. Give {' or '.join(TRACER_TYPES)}.")
    options.check_type(kind)
    bias, magnification = (
        Curve(*read_function(given)) if isinstance(given, Source) else given
        for given in (options.bias, options.magnification)
    )
    nz = None if kind == "cmb_lensing" else _distribution(name, options, sacc)
    return Tracer(name, kind, nz, 1.0 if bias is None else bias, magnification, options.z_source)


def _distribution(name: str, options: TracerOptions, sacc: SaccFile | None) -> Distribution:
    if isinstance(options.nz, GaussianNz):
        return Distribution.gaussian(*options.nz)
    if options.nz:
        return _tabulated(Curve(*read_function(options.nz)), options.nz.says)
    if sacc and hasattr(stored := sacc.tracers[name], "nz"):
        order = np.argsort(stored.z)
        table = Curve(np.array(stored.z, float)[order], np.array(stored.nz, float)[order])
        return _tabulated(table, lambda problem: sacc.source.says(f"for {name} {problem}"))
    raise options.section.error("nz", "it is missing. Give a file or {mean: ..., sigma: ...}.")


def _tabulated(table: Curve, says: Callable[[str], str]) -> Distribution:
    z, values = table
    if not (np.all(np.diff(z) > 0) and 0 < np.trapezoid(values * (z >= 0), z) < np.inf):
        raise InputError(says("is no n(z): it needs distinct z and a positive, finite integral."))
    if z[values > 0].max() > _HIGHEST_Z:
        raise InputError(says(f"reaches z = {z.max():g}. Check that its first column is z."))
    if -np.trapezoid(np.minimum(values, 0), z) > 0.01 * np.trapezoid(values, z):
        log.warning(says("has over 1% of its n(z) in negative values, which are used as given."))
    return Distribution.tabulated(table)
