"""The radial kernels of a tracer, per Mpc, by the kind of field that each one projects.

`counts` and `lensing` project the matter, and `velocity` its redshift-space distortion. `lensing`
includes the linear alignments, and `lensed` is the same without them. The others project the
fields of perturbation theory: `b2`, `bs2` and `bk2`, and the alignments' `ta` and `tt`.
"""

from collections.abc import Callable, Mapping

import numpy as np

from ..common import Array
from .sightline import Sightline
from .tracers import LOOP_BIASES, Curve, Tracer

_IA_NORMALIZATION = 5e-14 * 2.77536627e11  # C₁ ρ_crit


def convergence_factor(ell: Array) -> Array:
    return ell * (ell + 1) / (ell + 0.5) ** 2


def shear_factor(ell: Array) -> Array:
    return np.sqrt(np.abs((ell + 2) * (ell + 1) * ell * (ell - 1))) / (ell + 0.5) ** 2


def angular_factor(tracer: Tracer, kind: str) -> Callable[[Array], Array]:
    """The function of ℓ that multiplies a kernel."""
    if kind in ("counts", "velocity", *LOOP_BIASES):
        return np.ones_like
    return shear_factor if tracer.spin else convergence_factor


def linear_bias(tracer: Tracer, z: Array, values: Mapping[str, float]) -> Array | float:
    return _profile(tracer.bias, values[f"{tracer.name}_bias"], z)


def radial_kernels(
    tracer: Tracer, sight: Sightline, values: Mapping[str, float], ia_pivot: float
) -> dict[str, Array]:
    """Those that do not vanish. `values` holds all the nuisance parameters."""
    if tracer.type == "cmb_lensing":
        return dict.fromkeys(("lensing", "lensed"), sight.lensing_of_plane(tracer.z_source))
    if tracer.type == "density":
        return _of_counts(tracer, sight, values)
    return _of_shapes(tracer, sight, values, ia_pivot)


def _profile(given: float | Curve | None, value: float, z: Array) -> Array | float:
    return value * given(z) if isinstance(given, Curve) else value


def _of_counts(tracer: Tracer, sight: Sightline, values: Mapping[str, float]) -> dict[str, Array]:
    name, z = tracer.name, sight.path.z
    nz = sight.path.distributions[name]
    galaxies = nz * sight.hubble
    kernels = {"counts": linear_bias(tracer, z, values) * galaxies}
    response = 5 * _profile(tracer.magnification, values[f"{name}_magnification"], z) - 2
    if np.any(response):
        kernels["lensing"] = kernels["lensed"] = sight.lensing(response * nz)
    if tracer.rsd:
        kernels["velocity"] = sight.growth_rate * galaxies
    return kernels | {k: b / 2 * galaxies for k in LOOP_BIASES if (b := values[f"{name}_{k}"])}


def _of_shapes(
    tracer: Tracer, sight: Sightline, values: Mapping[str, float], ia_pivot: float
) -> dict[str, Array]:
    nz = (1 + values[f"{tracer.name}_m"]) * sight.path.distributions[tracer.name]
    kernels = dict.fromkeys(("lensing", "lensed"), sight.lensing(nz))

    def aligned(amplitude: float, slope: float, order: int) -> Array:
        evolution = ((1 + sight.path.z) / (1 + ia_pivot)) ** slope / sight.growth**order
        scale = amplitude * _IA_NORMALIZATION * sight.tables.summary.omegam
        return scale * evolution * nz * sight.hubble

    if amplitude := values[f"{tracer.name}_A_IA"]:
        linear = aligned(-amplitude, values["eta_IA"], 1)
        kernels["lensing"] = kernels["lensed"] + linear
        if values["bias_TA"]:
            kernels["ta"] = values["bias_TA"] * linear
    if values["A2_IA"]:
        kernels["tt"] = aligned(5 * values["A2_IA"], values["eta2_IA"], 2)
    return kernels
