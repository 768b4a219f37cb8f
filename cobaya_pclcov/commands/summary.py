"""`pclcov summary`."""

from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from cobaya.yaml import yaml_dump

from ..analysis.analysis import Analysis
from ..analysis.blinding import NOTICE
from ..common import Array, log, markdown_table
from ..components.roles import BEST, TablesSupplier, TablesUser, blocks_of
from ..io.reports import SURROGATE, read_report
from ..parallel.workers import Progress
from ..spectra.tables import RejectedPoint
from .blinded_results import check_blinding
from .loading import choose_likelihood, load_analysis, load_info
from .results import Results, may_be_of, stored_fit, with_prefix

_CONVERGED = 0.05  # in R − 1
_NOTICEABLE = 0.3  # the rms change of ln L; parameters then move by at most that many σ
_NOT_PARAMETERS = ("weight", "minuslogpost", "minuslogprior", "chi2")


def run(args: Namespace) -> None:
    info = load_info(args.run)
    analysis = load_analysis(info, args.likelihood)
    sampled = list(analysis.fiducial.sampled)
    results = Results(args.chains or info.get("output"), sampled)
    chains = results.samples()
    samples = pd.concat(chains)
    likelihood = choose_likelihood(info, args.likelihood)
    is_blinded = check_blinding(results, analysis, likelihood)
    column, fitted = f"chi2__{likelihood}", stored_fit(info, analysis, likelihood, results.prefix)
    lines = [NOTICE] if is_blinded else []
    lines += [
        _size(results, chains),
        markdown_table(
            ["parameter", "mean", "σ", "16%", "50%", "84%"], list(_constraints(samples))
        ),
        _best_fit(analysis, fitted.get("best") or samples.iloc[samples[column].argmin()]),
    ]
    report = with_prefix(results.prefix, SURROGATE)
    if results.burn_in:
        lines.append(_convergence(chains, sampled))
    elif report.exists() and may_be_of(results.prefix, "Surrogate"):
        lines.append(_health(read_report("output", report)))
    if args.n:
        remedy = _reweighting(info, results.prefix)
        lines.append(_direct_check(analysis, samples, column, args.n, remedy))
    if analysis.survey.workers.is_root:
        print("\n\n".join(lines))


def _size(results: Results, chains: Sequence[Any]) -> str:
    count = sum(map(len, chains))
    if results.grid:
        return f"{count} cells of a grid."
    if not results.burn_in:
        return f"{count} weighted samples."
    return f"{count} samples in {len(chains)} chain(s), without the first {results.burn_in:.0%}."


def _health(report: Mapping[str, Any]) -> str:
    """Of the surrogate sampler."""
    shares = ", ".join(f"{peak['share']:.1%}" for peak in report["peaks"])
    peaks = f" The peaks hold {shares}." if len(report["peaks"]) > 1 else ""
    return (
        f"Every parameter has {min(report['effective_samples'].values()):.0f} effective samples or "
        f"more, and R̂ ≤ {max(report['r_hat'].values()):.3f}. The weights are "
        f"{report['efficiency']:.0%} efficient, with Pareto's k = {report['pareto_k']:.2f}. "
        f"ln Z = {report['logZ']:.2f} ± {report['logZstd']:.2f}.{peaks}"
    )


def _reweighting(info: Mapping[str, Any], prefix: str) -> str:
    """The input with which Cobaya evaluates the samples again, without the interpolation."""
    likelihoods = {
        name: {key: value for key, value in options.items() if value is not None}
        for name, options in blocks_of(info, "likelihood", TablesUser).items()
    }
    theories = {
        name: {key: options[key] for key in ("class", "python_path") if options.get(key)}
        | {"interpolate": False}
        for name, options in blocks_of(info, "theory", TablesSupplier).items()
    }
    remove: dict[str, Any] = {"likelihood": list(likelihoods)}
    add: dict[str, Any] = {"theory": theories, "likelihood": likelihoods}
    best = [n + BEST for options in likelihoods.values() for n in options.get("marginalize", ())]
    if best:
        remove["params"], add["params"] = best, {name: {"derived": True} for name in best}
    post = {"suffix": "direct", "remove": remove, "add": add}
    return yaml_dump({"output": prefix, "post": post})


def _constraints(samples: Any) -> Iterator[list[str]]:
    weights = samples["weight"].to_numpy()
    for name in samples.columns:
        if name.partition("__")[0] not in _NOT_PARAMETERS:
            values = samples[name].to_numpy()
            if lacking := np.count_nonzero(~np.isfinite(values)):
                log.warning("Leaving out %s, which is not a number in %d samples.", name, lacking)
                continue
            mean = np.average(values, weights=weights)
            sigma = np.sqrt(np.average((values - mean) ** 2, weights=weights))
            # Equal values are merged first, so that a grid's cells count as spread evenly.
            distinct, index = np.unique(values, return_inverse=True)
            mass = np.bincount(index, weights) / weights.sum()
            limits = np.interp([0.16, 0.5, 0.84], np.cumsum(mass) - mass / 2, distinct)
            digits = 4 if not sigma else int(np.clip(np.log10(abs(mean) / sigma + 1) + 3, 3, 9))
            yield [name, f"{mean:.{digits}g}", f"{sigma:.2g}", *(f"{x:.{digits}g}" for x in limits)]


def _best_fit(analysis: Analysis, best: Any) -> str:
    sampled, marginalized = list(analysis.fiducial.sampled), analysis.survey.options.marginalize
    residual = analysis.data - analysis.model_at({name: best[name] for name in sampled})
    chi2 = analysis.whitening.chi2(residual) * analysis.chi2_factor(len(residual))
    point = ", ".join(f"{name} = {best[name]:.5g}" for name in sampled)
    return (
        f"Best χ² = {chi2:.2f} for {len(residual)} points and "
        f"{len(sampled) + len(marginalized)} parameters, at {point}."
    )


def _convergence(chains: Sequence[Any], sampled: Sequence[str]) -> str:
    """Gelman and Rubin's statistic in the worst direction. A lone chain is cut into four."""
    if len(chains) == 1:
        chains = [chains[0].iloc[rows] for rows in np.array_split(np.arange(len(chains[0])), 4)]
    if min(map(len, chains)) <= 2 * len(sampled):
        return "Not converged: there are too few samples to compute R − 1."
    parts = [(chain[sampled].to_numpy().T, chain["weight"].to_numpy()) for chain in chains]
    between = np.atleast_2d(np.cov([np.average(x, 1, w) for x, w in parts], rowvar=False))
    within = np.atleast_2d(np.mean([np.cov(x, aweights=w, ddof=0) for x, w in parts], axis=0))
    scale = np.outer(*[np.sqrt(np.diag(within)) + 1e-300] * 2)
    spread = np.abs(np.linalg.eigvals(np.linalg.pinv(within / scale) @ (between / scale))).max()
    verdict = "" if spread < _CONVERGED else " The chain has not converged: run it for longer."
    return f"R − 1 = {spread:.3f}.{verdict}"


def _direct_check(analysis: Analysis, samples: Any, column: str, count: int, remedy: str) -> str:
    """ln L of some samples as the chain has it, less the same by direct calculation."""
    rows = samples.sample(count, weights="weight", replace=True, random_state=0)
    progress, sampled, changes = (
        Progress("Direct evaluations", count),
        analysis.fiducial.sampled,
        [],
    )
    for _, row in rows.iterrows():
        try:
            direct = analysis.fit(*analysis.fiducial.at(dict(row[list(sampled)])))[0]
        except RejectedPoint:
            direct = np.nan
        changes.append(-row[column] / 2 - direct)
        progress.update(len(changes))
    found: Array = np.compress(np.isfinite(changes), changes)
    if not len(found):
        return f"The direct calculation failed at all of {count} samples."
    text = (
        f"At {len(found)} samples evaluated directly, the interpolation moved ln L by "
        f"{found.mean():+.3f} on average, with a scatter of {found.std():.3f} and at most by "
        f"{np.abs(found).max():.3f}. Only the scatter changes the posterior."
    )
    if len(found) < count:
        text += f" At {count - len(found)} more, the direct calculation failed."
    if found.std() > _NOTICEABLE:
        text += (
            " That is too much. Unless the inputs have changed since the run, reweight it: "
            f"give this file to cobaya-run.\n\n{remedy}"
        )
    return text
