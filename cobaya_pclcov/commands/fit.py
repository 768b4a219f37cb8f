"""`pclcov fit`."""

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from cobaya import get_model

from ..analysis.blinding import NOTICE
from ..common import Array, InputError, log, markdown_table, shortened
from ..components.blinded_runs import blinding_report
from ..components.posterior import detail_names, digest_of_priors, our_likelihoods, posterior_of
from ..components.roles import BEST
from ..components.samples import write_covmat
from ..inference.best_fit import BestFit, best_fit
from ..inference.posterior import Posterior
from ..inference.search import default_starts
from ..io.reports import FIT, read_report, write_report
from ..whitening import chance_text, p_value
from .loading import likelihoods_in, load_info
from .results import with_prefix

_FEWEST_STARTS = 8
_OF_SAMPLERS = ("sampler", "output", "post", "resume", "force", "test")


def run(args: Namespace) -> None:
    info = load_info(args.run)
    likelihoods_in(info)
    path = args.output or with_prefix(info.get("output") or args.run.stem, FIT)
    if not args.force:
        check_is_report(path)
    with model_of(info) as model:
        posterior = posterior_of(model)
        found, report = fitted(model, posterior, args.starts, args.seed)
    if posterior.workers.is_root:
        write_report(path, report)
        write_covmat(covmat := path.with_suffix(".covmat"), posterior.names, found.covariance)
        if report["blinded"]:
            print(NOTICE, end="\n\n")
        print(_text(report))
        for doubt in doubts_about(model, found):
            log.warning("%s", doubt)
        log.info("Wrote %s and %s.", path, covmat)


def check_is_report(path: Path) -> None:
    """Raise if a file is in the way that is not ours to replace."""
    if path.exists():
        try:
            read_report("-o", path)
        except InputError:
            raise InputError(
                f"-o: '{path}' exists, and pclcov did not write it. Rename, or add --force."
            ) from None


def model_of(info: dict[str, Any]) -> Any:
    return get_model({key: value for key, value in info.items() if key not in _OF_SAMPLERS})


def fitted(
    model: Any, posterior: Posterior, starts: int | None, seed: int
) -> tuple[BestFit, dict[str, Any]]:
    """The best fit, and its report. All processes call this together."""
    if posterior.names:
        starts = starts or max(default_starts(len(posterior.names)), _FEWEST_STARTS)
        log.info("Climbing to the peaks from %d starts.", starts)
    found = best_fit(posterior, starts or 0, np.random.default_rng(seed))
    return found, _report(model, posterior, found)


def _report(model: Any, posterior: Posterior, found: BestFit) -> dict[str, Any]:
    names, ours = posterior.names, our_likelihoods(model)

    def named(values: Array) -> dict[str, float]:
        return dict(zip(names, values.tolist(), strict=True))

    details = zip(detail_names(model), found.details.tolist(), found.details_variance, strict=True)
    derived = {
        name: (value, variance)
        for name, value, variance in details
        if name in model.parameterization.derived_params() and not name.startswith("chi2__")
    }
    model.logposterior(found.values)
    marginalized, n_effective = {}, found.n_effective
    for like in ours.values():
        priors = like.judge().marginalized
        for name, own in like.marginal_variances().items():
            value, inherited = derived.pop(name + BEST)
            marginalized[name] = value, own + inherited
            n_effective += 1 - own / priors[name].sigma ** 2
    terms, chi2s = posterior.terms, posterior.reported(found.chi2s)
    parts = [(x, len(t.data), t.n_sims) for x, t in zip(found.chi2s, terms, strict=True)]
    return {
        "best": named(found.values),
        "sigma": named(np.sqrt(np.diag(found.covariance))),
        "chi2": sum(chi2s),
        "n_points": sum(len(term.data) for term in terms),
        "n_effective": float(n_effective),
        "p_value": p_value(parts, n_effective),
        "chi2_by_likelihood": dict(zip(ours, chi2s, strict=True)),
        "marginalized": _with_sigmas(marginalized),
        "derived": _with_sigmas(derived),
        "priors": digest_of_priors(model.info()),
        **blinding_report(ours),
        "converged": bool(found.has_converged),
        "other_peaks": [{"lower_by": drop, "at": named(values)} for values, drop in found.rivals],
    }


def _with_sigmas(values: dict[str, tuple[float, float]]) -> dict[str, dict[str, float]]:
    finite = {name: pair for name, pair in values.items() if np.isfinite(pair[0])}
    return {name: {"best": x, "sigma": float(np.sqrt(abs(v)))} for name, (x, v) in finite.items()}


def _text(report: dict[str, Any]) -> str:
    rows = [
        [name, f"{x:.6g}", f"{report['sigma'][name]:.2g}", ""] for name, x in report["best"].items()
    ]
    for kind in ("marginalized", "derived"):
        rows += [
            [name, f"{x['best']:.6g}", f"{x['sigma']:.2g}", kind]
            for name, x in report[kind].items()
        ]
    verdict = (
        "no point is left to test the fit"
        if report["p_value"] is None
        else chance_text(report["p_value"])
    )
    return (
        f"{markdown_table(['parameter', 'best', 'Fisher σ', ''], rows)}\n\n"
        f"χ² = {report['chi2']:.2f} for {report['n_points']} points, which constrain "
        f"{report['n_effective']:.1f} parameters: {verdict}."
    )


def doubts_about(model: Any, found: BestFit) -> Iterator[str]:
    names, sigmas = (
        list(model.parameterization.sampled_params()),
        np.sqrt(np.diag(found.covariance)),
    )
    if not found.has_converged:
        yield "The climb has not converged: the posterior may be rough, or zero just beyond it."
    ends = np.reshape([pdf.support() for pdf in model.prior.pdf], (-1, 2))
    room = np.abs(ends - found.values[:, None]).min(axis=1)
    if at_ends := [
        name for name, x, sigma in zip(names, room, sigmas, strict=True) if x < 0.01 * sigma
    ]:
        yield (
            f"The best fit lies at an end of the prior of {shortened(at_ends)}, so the Fisher "
            "errors are rough. Take the errors to publish from a sampler."
        )
    elif found.is_at_wall:
        yield (
            "The posterior is zero just beside the best fit, so the Fisher errors are rough. Take "
            "the errors to publish from a sampler."
        )
    for values, drop in found.rivals[:3]:
        index = np.argmax(np.abs(values - found.values) / sigmas)
        place = f"{names[index]} = {values[index]:.4g}"
        yield f"There is another peak at {place}, with ln p lower by {drop:.1f}."
