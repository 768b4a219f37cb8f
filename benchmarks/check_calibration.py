"""`pclcov check` on mocks: whether its p-values are uniform, its shifts scatter as it expects, and
planted faults are found and named."""

import logging
import os
from collections import Counter, defaultdict
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import healpy as hp
import numpy as np
from cobaya import get_model
from cobaya.input import update_info
from common import LIKELIHOOD, arguments, tomography
from scipy import stats

from cobaya_pclcov.analysis.checks.correlations import correlations
from cobaya_pclcov.commands.checks import consistency, null_tests
from cobaya_pclcov.commands.checks.fitted import FittedRun, with_s8
from cobaya_pclcov.commands.fit import model_of
from cobaya_pclcov.commands.loading import load_analysis, load_info
from cobaya_pclcov.components.posterior import posterior_of
from cobaya_pclcov.inference.checks.findings import Check, Findings

THEORY = "cobaya_pclcov.CCL"
NSIDE = 32  # of the maps that are correlated with templates


def survey_info():
    """Two lens bins and three source bins, with 11 parameters."""
    tracers = {name: x for name, x in tomography(5).items() if name in "g0 g2 s1 s2 s4"}
    for tracer in tracers.values():
        tracer |= {"mask": {"survey": "lsst"}, "number_density": 5}
    likelihood = {"nside": 512, "mask_iterations": 0, "tracers": tracers, "b_modes": True}
    likelihood["bandpowers"] = {"lmin": 20, "count": 10, "spacing": "log"}
    likelihood |= {"scale_cuts": {"kmax": 0.3}, "covariance": {"method": "corrected"}}
    params = {"omegam": [0.2, 0.45], "sigma8": [0.6, 1.1], "A_IA": [-3, 3]}
    params |= {f"{name}_bias": [1, 2] for name in ("g0", "g2")}
    params = {name: {"prior": ends} for name, ends in params.items()}
    for name in ("s1", "s2", "s4"):
        for key, sigma in (("m", 0.005), ("dz", 0.002)):
            params[f"{name}_{key}"] = {"prior": {"dist": "norm", "loc": 0, "scale": sigma}}
    theory = {THEORY: {"transfer_function": "eisenstein_hu"}}
    return update_info({"theory": theory, "likelihood": {LIKELIHOOD: likelihood}, "params": params})


def judged(results):
    return Findings([result for result in results if isinstance(result, Check)], [], {})


class Mocks:
    """One model, with new data. Parameters with Gaussian priors are drawn from those."""

    def __init__(self, model, truth):
        self.model, self.posterior, self.truth = model, posterior_of(model), truth
        self.likelihood = model.likelihood[LIKELIHOOD]

    def findings(self, seed, fault=lambda vector: vector):
        rng, (term,) = np.random.default_rng(seed), self.posterior.terms
        values = [
            pdf.rvs(random_state=rng) if pdf.dist.name == "norm" else self.truth[name]
            for name, pdf in zip(self.posterior.names, self.model.prior.pdf, strict=True)
        ]
        (vector,) = self.posterior.model.evaluate(np.array([values]), roughly=True).vectors
        data = fault(vector) + term.whitening.colour(rng.standard_normal(len(vector)))
        posterior = replace(self.posterior, terms=[replace(term, data=data)])
        run = FittedRun.of(self.model, 1, seed, posterior)
        results = [*consistency.goodness_of_fit(run), *consistency.splits(run, seed)]
        fits_b_modes = run.members[0].analysis.survey.options.b_modes
        return judged([*results, *(null_tests.b_modes(run) if fits_b_modes else ())])


def report_clean(all_findings):
    p_values, shifts = defaultdict(lambda: defaultdict(list)), defaultdict(list)
    for findings in all_findings:
        for check in findings.tests:
            kind = f"{check.kind} {check.numbers.get('test', '')}"
            p_values[kind][check.name].append(check.chance.p_value)
            for name, shift in check.shifts.items():
                if shift.in_expected is not None:
                    shifts[shift.loose, check.name, name].append(shift.in_expected)
    for kind, by_name in p_values.items():
        # Only those of one name are independent, as Kolmogorov and Smirnov's test needs.
        lowest = min(stats.kstest(own, "uniform").pvalue for own in by_name.values())
        pooled = np.concatenate(list(by_name.values()))
        print(
            f"{kind:17} {len(by_name):2} tests; lowest KS p {lowest:.3f}; "
            f"{np.mean(pooled < 0.05):.1%} below 0.05, {np.mean(pooled < 0.5):.1%} below 0.5"
        )
    for is_loose, word in ((False, "Shifts"), (True, "Loose shifts")):
        rows = [x for key, x in shifts.items() if key[0] == is_loose and len(x) > 30]
        if rows:
            each = [np.sqrt(np.mean(np.square(row))) for row in rows]
            print(
                f"{word} over their expected scatter: rms {np.median(each):.2f} in the median of "
                f"{len(each)}, from {min(each):.2f} to {max(each):.2f}"
            )
    failed = sum(bool(findings.failures) for findings in all_findings)
    print(f"{failed} of {len(all_findings)} clean mocks fail.", flush=True)


def report_fault(fault, all_findings):
    first = Counter(
        f"{x.failures[0].kind} '{x.failures[0].name}'" for x in all_findings if x.failures
    )
    plain = sum(any(check.kind == "fit" for check in x.failures) for x in all_findings)
    print(f"{fault}: of {len(all_findings)}, χ² alone fails {plain}; named first: {dict(first)}")


def baryon_ratio(info, truth):
    """Of HMcode 2020 with log T_AGN = 7.8 to that without feedback."""
    vectors = []
    for version in ("mead2020_feedback", "mead2020"):
        theory = {"matter_power_spectrum": "camb", "camb": {"halofit_version": version}}
        analysis = load_analysis(update_info(deepcopy(info) | {"theory": {THEORY: theory}}), None)
        vectors.append(analysis.fiducial.prediction(*analysis.fiducial.at(truth)))
    return np.divide(*vectors, out=np.ones(len(vectors[0])), where=vectors[1] != 0)


def spectra(count, clean=True):
    info = survey_info()
    model = get_model(with_s8(info))
    mocks = Mocks(model, model.likelihood[LIKELIHOOD].judge().fiducial)
    if clean:
        report_clean([mocks.findings(seed) for seed in range(count)])
    points = mocks.likelihood.points
    is_b_mode, is_e_mode = (
        np.array([point[:3] == ("s2", "s2", own) for point in points]) for own in ("BB", "EE")
    )

    def with_b_modes(vector):
        added = np.zeros(len(vector))
        added[is_b_mode] = 0.05 * vector[is_e_mode]
        return vector + added

    def scaled(name):
        return lambda vector: vector * 1.05 ** np.array([p[:2].count(name) for p in points])

    ratio = baryon_ratio(info, mocks.truth)
    faults = {f"The shear of {name} 5% high": scaled(name) for name in ("s1", "s2", "s4")}
    faults["B modes of s2 at 5% of its E modes"] = with_b_modes
    faults["Baryons"] = lambda vector: vector * ratio
    for name, fault in faults.items():
        report_fault(name, [mocks.findings(seed, fault) for seed in range(max(count // 20, 1))])


def maps(count):
    """healpy draws the skies. The templates are lognormal, and steep towards the equator."""
    os.chdir(os.environ["PCLCOV_CACHE"])
    tracers = {name: tomography(3)[name] | {"map": f"{name}.npy"} for name in ("g2", "s2")}
    likelihood = {"nside": NSIDE, "tracers": tracers, "bandpowers": {"lmin": 4, "width": 10}}
    likelihood |= {"scale_cuts": {"lmax": 2 * NSIDE}, "covariance": {"method": "inka"}}
    theory = {THEORY: {"transfer_function": "eisenstein_hu"}}
    info = update_info({"theory": theory, "likelihood": {LIKELIHOOD: likelihood}, "params": {}})
    rng, size, ells = np.random.default_rng(0), 12 * NSIDE**2, np.arange(3 * NSIDE)

    def coefficients(power):
        ell, m = hp.Alm.getlm(ells[-1])
        real, imaginary = rng.standard_normal((2, len(m)))
        return np.sqrt(power[ell]) * np.where(m, (real + 1j * imaginary) / np.sqrt(2), real)

    height = hp.pix2vec(NSIDE, np.arange(size))[2]
    dust = np.exp([hp.alm2map(coefficients((ells + 3.0) ** -2.5), NSIDE) for _ in range(3)])
    dust /= np.abs(height) + 0.2
    np.save("dust.npy", dust[0])
    np.save("psf.npy", dust[1:] - dust[1:].mean())
    options = [null_tests.parse_template(x) for x in ("g2=dust.npy", "s2=psf.npy", "s2=dust.npy")]

    def findings(share=0.0):
        np.save("g2.npy", np.zeros(size)), np.save("s2.npy", np.zeros((2, size)))
        fiducial = load_analysis(info, None).fiducial
        noise = {
            n: x.noise * size / (4 * np.pi) for n, x in fiducial.survey.options.tracers.items()
        }
        delta = hp.alm2map(coefficients(fiducial.signal["g2", "g2"]), NSIDE)
        modes = coefficients(fiducial.signal["s2", "s2"] * (ells > 1))
        shear = np.array(hp.alm2map_spin([modes, 0 * modes], NSIDE, 2, ells[-1]))
        delta += share * delta.std() / dust[0].std() * dust[0]
        for name, values in (("g2", delta), ("s2", shear)):
            np.save(f"{name}.npy", values + rng.normal(0, np.sqrt(noise[name]), values.shape))
        results = []
        for option in options:
            (found,) = correlations(fiducial, option.tracer, [option.sources])
            results += null_tests.of_template(option.name, option.tracer, found)
        return judged(results)

    report_clean([findings() for _ in range(count)])
    planted = [findings(0.2) for _ in range(max(count // 20, 1))]
    report_fault("Dust in g2, at 20% of its rms", planted)


def own_run(path, count):
    """Around the run's own best fit, kept a tenth of their widths inside the priors."""
    model = model_of(with_s8(load_info(path)))
    best = FittedRun.of(model, None, 0).report["best"]
    pairs = zip(best.items(), model.prior.pdf, strict=True)
    mocks = Mocks(model, {name: np.clip(x, *pdf.ppf([0.1, 0.9])) for (name, x), pdf in pairs})
    report_clean([mocks.findings(seed) for seed in range(count)])


def main():
    args = arguments(
        __doc__,
        mocks=(200, "clean ones; each fault gets a twentieth"),
        only=("", "spectra, maps, or the faults in spectra"),
        run=("", "a YAML file to make clean mocks of, in place of the built-in surveys"),
    )
    logging.disable(logging.WARNING)
    if args.run:
        return own_run(Path(args.run), args.mocks)
    if args.only == "faults":
        return spectra(args.mocks, clean=False)
    for part in (spectra, maps):
        if args.only in ("", part.__name__):
            part(args.mocks)


if __name__ == "__main__":
    main()
