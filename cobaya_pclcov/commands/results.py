"""What a sampler has written under an output prefix."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from cobaya import load_samples
from cobaya.output import OutputReadOnly

from ..analysis.analysis import Analysis
from ..common import InputError, log
from ..components.posterior import digest_of_priors
from ..inference.grid import SUFFIX, PosteriorGrid
from ..io.reports import FIT, SURROGATE, read_report
from ..spectra.tables import RejectedPoint

_BURN_IN = 0.3
_CHANGED = 1.0  # in χ², more than the interpolation accounts for


def with_prefix(prefix: str, ending: str) -> Path:
    """The name that Cobaya gives a file of an output."""
    return Path(f"{prefix}{ending}" if str(prefix).endswith("/") else f"{prefix}.{ending}")


def stored_fit(
    info: Mapping[str, Any], analysis: Analysis, likelihood: str, prefix: str
) -> dict[str, Any]:
    """The report of `pclcov fit`, or else of the surrogate sampler; empty if it is stale."""
    for path in filter(Path.exists, (with_prefix(prefix, ending) for ending in (FIT, SURROGATE))):
        report = read_report("output", path)
        stored = report["chi2_by_likelihood"].get(likelihood)
        is_same = report.get("priors") in (None, digest_of_priors(info))
        is_same &= report.get("blinding", {}).get(likelihood, "") == analysis.blinding
        if is_same and stored is not None and set(report["best"]) == set(analysis.fiducial.sampled):
            with suppress(RejectedPoint):
                own = analysis.chi_square
                chi2 = own.whitening.chi2(own.data - analysis.model_at(report["best"]))
                if abs(own.reported * chi2 - stored) < _CHANGED + 1e-3 * stored:
                    return report
        log.warning(
            "Ignoring the best fit in '%s': the run has changed since. Make it again.", path
        )
    return {}


class Results:
    """
    Attributes:
        grid: That of a scan.
        chain: All the samples of a Markov chain, or of several.
        burn_in: The share of each chain that is left out; 0 unless it is a Markov chain.
        best: The best point: a minimizer's, or else a sample.
    """

    def __init__(self, prefix: str | None, sampled: Sequence[str]) -> None:
        self.prefix, self.best = str(prefix), None
        self.grid: PosteriorGrid | None = None
        self.chain: Any = None
        self.burn_in: float = 0
        if not prefix:
            return
        first = with_prefix(self.prefix, "1.txt")
        if (path := with_prefix(self.prefix, SUFFIX[1:])).exists() and may_be_of(
            prefix, "GridScan"
        ):
            grid = self.grid = PosteriorGrid.load(path)
            if np.isnan(grid.logpost).any():
                log.warning("The scan is unfinished, and so are its results. Use `cobaya-run -r`.")
            peak = grid.point(int(np.nanargmax(grid.logpost)))
            self.best = dict(zip(grid.names, peak, strict=True))
        elif first.exists() and first.stat().st_size:
            self.chain = load_samples(self.prefix, combined=True)
            self.burn_in = _BURN_IN if _is_markov_chain(self.prefix) else 0
            self.best = dict(self.chain.MAP()[self.chain.sampled_params])
        for minimum in minima_of(self.prefix):
            header, values = minimum.read_text().lstrip("#").splitlines()[:2]
            row = dict(zip(header.split(), map(float, values.split()), strict=True))
            self.best = {name: row[name] for name in sampled if name in row}
        if self.best is not None and set(self.best) != set(sampled):
            raise InputError(f"output: '{prefix}' holds other parameters than this run. Run again.")

    def getdist(self) -> Any:
        """The chains without their burn-in."""
        first, *others = self._collections()
        for chain in (first, *others):  # GetDist fails on a derived parameter that is no number
            chain.data.replace([np.nan, np.inf, -np.inf], 0.0, inplace=True)
        return first.to_getdist(combine_with=others)

    def samples(self) -> list[Any]:
        """Each chain without its burn-in, or a scan's cells, as a table with a `weight`."""
        if self.grid and np.isnan(self.grid.logpost).any():
            raise InputError(
                f"output: the scan '{self.prefix}' is unfinished. Use `cobaya-run -r`."
            )
        if self.grid is None and self.chain is None:
            raise InputError(
                f"output: there are no samples under '{self.prefix}'. Run cobaya-run first, or "
                "name them with --chains."
            )
        return [chain.data for chain in self._collections()]

    def _collections(self) -> Any:
        """With the weights of the posterior itself, at whatever temperature they were drawn."""
        chains: Any = load_samples(self.prefix, skip=self.burn_in)  # it refuses 0.0
        chains[0].reset_temperature(with_batch=chains[1:])
        return chains


def samplers_of(prefix: str) -> dict[str, Any]:
    """The block `sampler` of the run that last wrote there."""
    return (OutputReadOnly(prefix).get_updated_info() or {}).get("sampler") or {}


def may_be_of(prefix: str, sampler: str) -> bool:
    """False if another sampler has written there since: it leaves this one's files behind."""
    classes = [(own or {}).get("class") or name for name, own in samplers_of(prefix).items()]
    return all(name.rpartition(".")[2] == sampler for name in classes)


def minima_of(prefix: str) -> list[Path]:
    paths = (with_prefix(prefix, f"{kind}.txt") for kind in ("bestfit", "minimum"))
    return [path for path in paths if path.exists()]


def before_post(prefix: str) -> str:
    return re.sub(r"(\.|(?<=/))post\.[^/]*$", "", prefix)


def _is_markov_chain(prefix: str) -> bool:
    """Nested samples are not, nor are a scan's cells after `cobaya post`."""
    samplers = samplers_of(before_post(prefix))  # the output of `post` names none
    kinds = [(options or {}).get("sampler_type") for options in samplers.values()]
    return "polychord" not in samplers and "uncorrelated" not in kinds
