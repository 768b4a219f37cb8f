"""The whole model by plain CCL, one pair of parts at a time, for the tests and the benchmarks."""

import warnings
from itertools import combinations_with_replacement, product

import numpy as np
import pyccl as ccl
from pyccl import nl_pt

MATTER = nl_pt.PTMatterTracer()


def moved(tracer, p, z):
    mean, stretch = tracer.nz.mean, p.get(f"{tracer.name}_stretch", 1)
    return z, tracer.nz(mean + (z - mean - p.get(f"{tracer.name}_dz", 0)) / stretch)


def alignment(name, p, z):
    return p.get(f"{name}_A_IA", p.get("A_IA", 0)) * ((1 + z) / 1.62) ** p.get("eta_IA", 0)


def parts_of(cosmo, tracer, p, z, samples):
    """CCL's tracers, each with its one-loop counterpart."""
    name = tracer.name
    if tracer.type == "cmb_lensing":
        return [(ccl.CMBLensingTracer(cosmo, z_source=1100, n_samples=2 * samples), MATTER)]
    nz = moved(tracer, p, z)
    one = z, np.ones(len(z))
    if tracer.type == "density":
        bias = p.get(f"{name}_bias", tracer.bias)
        b2, bs, bk2 = (p.get(f"{name}_{key}", 0) for key in ("b2", "bs2", "bk2"))
        counts = ccl.NumberCountsTracer(cosmo, dndz=nz, bias=one, has_rsd=False)
        parts = [(counts, nl_pt.PTNumberCountsTracer(bias, b2=b2, bs=bs, bk2=bk2))]
        s = p.get(f"{name}_magnification", tracer.magnification)
        if s is not None or tracer.rsd:
            slope = None if s is None else (z, s * one[1])
            rest = ccl.NumberCountsTracer(
                cosmo, dndz=nz, mag_bias=slope, has_rsd=tracer.rsd, n_samples=samples
            )
            parts.append((rest, MATTER))
        return parts
    a1 = alignment(name, p, z)
    a2 = p.get("A2_IA", 0) * ((1 + z) / 1.62) ** p.get("eta2_IA", 0)
    c1, cdelta, c2 = nl_pt.translate_IA_norm(
        cosmo, z=z, a1=a1, a1delta=a1 * p.get("bias_TA", 0), a2=a2, Om_m2_for_c2=False
    )
    shapes = ccl.WeakLensingTracer(cosmo, dndz=nz, has_shear=False, ia_bias=one, use_A_ia=False)
    aligned = nl_pt.PTIntrinsicAlignmentTracer((z, c1), c2=(z, c2), cdelta=(z, cdelta))
    lensing = ccl.WeakLensingTracer(cosmo, dndz=nz, n_samples=samples)
    return [(lensing, MATTER), (shapes, aligned)]


def whole_tracer(cosmo, tracer, p, z, samples):
    """With its linear terms alone."""
    name = tracer.name
    if tracer.type == "cmb_lensing":
        return parts_of(cosmo, tracer, p, z, samples)[0][0]
    nz = moved(tracer, p, z)
    if tracer.type == "density":
        s = p.get(f"{name}_magnification", tracer.magnification)
        return ccl.NumberCountsTracer(
            cosmo,
            dndz=nz,
            bias=(z, 0 * z + p.get(f"{name}_bias", tracer.bias)),
            mag_bias=None if s is None else (z, 0 * z + s),
            has_rsd=tracer.rsd,
            n_samples=samples,
        )
    a1 = alignment(name, p, z)
    return ccl.WeakLensingTracer(cosmo, dndz=nz, ia_bias=(z, a1) if a1.any() else None)


def limber(*arguments, **options):
    """The default integrator fails on some parts that nearly cancel."""
    try:
        return ccl.angular_cl(*arguments, **options)
    except ccl.CCLError:
        return ccl.angular_cl(*arguments, **options, limber_integration_method="spline")


def ccl_spectra(cosmo, tracers, p, ells, *, non_limber=None, z=None, samples=1024, fkem=None):
    """By (a, b, E or B). Beyond Limber, FKEM's change to the linear terms is added."""
    z = np.linspace(0, 2.5, 2001) if z is None else z
    loops = nl_pt.EulerianPTCalculator(with_NC=True, with_IA=True, cosmo=cosmo)
    parts = {name: parts_of(cosmo, t, p, z, samples) for name, t in tracers.items()}
    whole = {name: whole_tracer(cosmo, t, p, z, samples) for name, t in tracers.items()}
    spectra = {}

    def project(first, second, **options):
        if first[1] is second[1] is MATTER:
            return limber(cosmo, first[0], second[0], ells)
        with warnings.catch_warnings(action="ignore"):  # of one-loop bias beside alignments
            power = loops.get_biased_pk2d(first[1], tracer2=second[1], **options)
        if not power.get_spline_arrays()[2].any():
            return np.zeros(len(ells))
        return limber(cosmo, first[0], second[0], ells, p_of_k_a=power)

    for a, b in combinations_with_replacement(tracers, 2):
        total = sum(project(*both) for both in product(parts[a], parts[b]))
        if non_limber:
            low = ells[ells <= non_limber]
            options = {"l_limber": non_limber, "fkem_chi_min": 1.0, "fkem_Nchi": 500} | (fkem or {})
            total[: len(low)] += ccl.angular_cl(cosmo, whole[a], whole[b], low, **options)
            total[: len(low)] -= limber(cosmo, whole[a], whole[b], low)
        calibration = (1 + p.get(f"{a}_m", 0)) * (1 + p.get(f"{b}_m", 0))
        spectra[a, b, "E"] = calibration * total + (a == b) * p.get(f"{a}_shot", 0)
        if tracers[a].spin and tracers[b].spin:
            spectra[a, b, "B"] = calibration * project(parts[a][1], parts[b][1], return_ia_bb=True)
    return spectra
