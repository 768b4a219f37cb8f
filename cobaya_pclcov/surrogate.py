"""The Cobaya sampler for many parameters: a polynomial stands in, and the truth gives weights."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from cobaya.collection import SampleCollection
from cobaya.sampler import Sampler

from . import __version__
from .common import Array, InputError
from .components.blinded_runs import blinding_report
from .components.posterior import digest_of_priors, our_likelihoods, posterior_of
from .components.reporting import options_of, reporting
from .components.samples import collection_of, log_constraints, write_covmat
from .inference.best_fit import chi2s_of
from .inference.search import default_starts
from .inference.surrogate.checkpoint import load_state, save_state
from .inference.surrogate.estimates import Estimates
from .inference.surrogate.exploring import highest_point
from .inference.surrogate.stages import State, sample
from .io.reports import SURROGATE, read_report, write_report
from .options.sections import Section
from .options.sizes import refuse_above
from .parallel.resources import check_memory

_CHECKPOINT, _COVMAT, _SAMPLES = "surrogate.npz", "covmat", "1.txt"
_PROBES = 15  # rows of a finished run, that are evaluated again
_CHANGED = 0.15  # in ln p, more than another interpolation accounts for


class Surrogate(Sampler):
    """Weighted samples of the posterior, with its evidence."""

    _at_resume_prefer_new = [*Sampler._at_resume_prefer_new, "samples"]  # noqa: RUF012

    def initialize(self) -> None:
        with reporting(self):
            self._posterior = posterior = posterior_of(self.model)
            options = Section("", options_of(self), None)
            del self.samples  # the option hides the method of that name
            refuse_above(options, samples=10**7, starts=10**4)
            self._wanted = options.integer("samples", 1000, least=1)
            self._starts = options.integer("starts", default_starts(len(posterior.names)), least=1)
            self._seed = options.integer("seed", 0)
            width = 4 * len(posterior.names) + 2 * sum(len(term.data) for term in posterior.terms)
            check_memory("samples", "the samples", 2 * self._wanted * width, "Ask for fewer.")
        self._collection: Any = None
        self._report: dict[str, Any] = {}

    def get_version(self) -> str:
        return __version__

    def run(self) -> None:
        workers = self._posterior.workers
        with reporting(self):
            self._report = workers.once(self._finished_report)
            if self._report:
                self._collection = SampleCollection(self.model, self.output, name="1", load=True)
                workers.once(self._refuse_if_changed)
                self.mpi_info("The run is finished already.")
            else:
                state = workers.once(self._checkpoint)
                arguments = self._posterior, self._wanted, self._starts, self._seed
                self._finish(*sample(*arguments, state, self._store))
        if workers.is_root:
            log_constraints(self.log, self._collection)
            self.log.info("ln Z = %(logZ).3f +/- %(logZstd).3f", self._report)

    def samples(self, *, to_getdist: bool = False, **kwargs: Any) -> Any:
        """Every rank has them all. They have no burn-in to skip."""
        return self._collection.to_getdist() if to_getdist else self._collection

    def products(self, **kwargs: Any) -> dict[str, Any]:
        """`sample`: the weighted samples. The rest is as in PREFIX.surrogate.json."""
        return {"sample": self.samples(**kwargs), **self._report}

    @classmethod
    def output_files_regexps(
        cls, output: Any, info: Any = None, minimal: bool = False
    ) -> list[Any]:
        endings = [_CHECKPOINT, SURROGATE] if minimal else [_CHECKPOINT, SURROGATE, _COVMAT]
        own = (re.compile(output.prefix_regexp_str + re.escape(end) + "$") for end in endings)
        return [(regexp, None) for regexp in (output.collection_regexp(name=None), *own)]

    def _path(self, ending: str) -> Path:
        return Path(self.output.add_suffix(ending, "."))

    def _finished_report(self) -> dict[str, Any]:
        if not (self.output and self._path(SURROGATE).exists() and self._path(_SAMPLES).exists()):
            return {}
        report = read_report("output", self._path(SURROGATE))
        del report["format"]
        return report if min(report["effective_samples"].values()) >= self._wanted else {}

    def _refuse_if_changed(self) -> None:
        """Cobaya compares the options, but not what another likelihood's code or files hold."""
        rows = self._collection.data[:_PROBES]
        found = [self.model.logpost(row) for row in rows[self._posterior.names].to_numpy(float)]
        changes = np.abs(found + rows["minuslogpost"].to_numpy(float))
        if not np.median(changes) < _CHANGED:
            raise InputError(
                f"output: the posterior is no longer that of '{self._path(_SAMPLES)}': ln p has "
                f"changed by {np.median(changes):.2g}. Choose another output, or overwrite with -f."
            )

    def _checkpoint(self) -> State | None:
        return load_state(self._path(_CHECKPOINT), self._posterior) if self.output else None

    def _store(self, state: State) -> None:
        if self.output and self._posterior.workers.is_root:
            save_state(self._path(_CHECKPOINT), self._posterior, state)

    def _finish(self, state: State, found: Estimates) -> None:
        posterior, values = self._posterior, self._posterior.chart.values(found.points)
        point = posterior.workers.once(lambda: highest_point(posterior, state.basins))
        # In this process, so that the likelihoods report on their marginalized parameters there.
        best = posterior.evaluate_here(point[None], roughly=False)
        chi2s = posterior.reported(chi2s_of(posterior, best))
        peaks = zip(state.basins, found.shares.tolist(), strict=True)
        self._report = {
            "logZ": found.log_z,
            "logZstd": found.log_z_error,
            "effective_samples": self._named(found.effective),
            "r_hat": self._named(found.r_hats.max(axis=0)),
            "efficiency": float(found.efficiencies.min()),
            "pareto_k": float(found.pareto_ks.max()),
            "peaks": [
                {"share": share, "at": self._named(posterior.chart.values(basin.summit.point))}
                for basin, share in peaks
            ],
            "best": self._named(posterior.chart.values(point)),
            "priors": digest_of_priors(self.model.info()),
            **blinding_report(our_likelihoods(self.model)),
            "chi2_by_likelihood": dict(zip(our_likelihoods(self.model), chi2s, strict=True)),
        }
        if len(found.shares) > 1:
            shares = ", ".join(
                f"{share:.1%}" if share > 1e-3 else f"{share:.0e}" for share in found.shares
            )
            self.mpi_info("The peaks hold %s of the posterior.", shares)
        output = self.output if self.output and posterior.workers.is_root else None
        if output:  # the report comes last: it says that the rest is whole
            for ending in (SURROGATE, _SAMPLES):
                self._path(ending).unlink(missing_ok=True)
        self._collection = collection_of(
            self.model, output, values, found.weights, found.details, self._seed
        )
        if output:
            covariance = np.atleast_2d(np.cov(values.T, aweights=found.weights))
            write_covmat(self._path(_COVMAT), posterior.names, covariance)
            write_report(self._path(SURROGATE), self._report)
            self._path(_CHECKPOINT).unlink(missing_ok=True)

    def _named(self, values: Array) -> dict[str, float]:
        return dict(zip(self._posterior.names, values.tolist(), strict=True))
