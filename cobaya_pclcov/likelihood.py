"""The Cobaya likelihood: Gaussian in pseudo-Cℓ bandpowers, with a covariance computed once."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from cobaya.likelihood import Likelihood

from . import __version__
from .analysis.analysis import Analysis
from .analysis.blinding import blinding_of
from .analysis.fit import Outcome, report_marginalized
from .analysis.stored_covariance import digest_of_sets
from .common import Array, InputError, digest, warn_unused
from .components import blinded_runs
from .components.callers import local_of
from .components.other_codes import warn_if_codes_differ
from .components.reporting import (
    Rejections,
    check_indentation,
    options_of,
    reporting,
    without_later_options,
)
from .components.roles import BEST, REQUIREMENT, Judge, TablesUser
from .components.run import Run
from .components.sharing import warn_if_amplitudes_are_taken, warn_if_likelihoods_differ
from .inference.posterior import DataTerm
from .logs import merged_warnings
from .options.likelihood import parse_options
from .parallel.cluster import announced_workers, last_words
from .parallel.workers import one_blas_thread
from .spectra.parameters import FEEDBACK
from .survey.loading import load_survey

_LATER_OPTIONS = (
    "windows_include_beams",
    "marginalize",
    "windows",
    "non_limber",
    "frame",
    "shared_noise",
    "blind",
    "corrections",
)
_PIXEL = ".pixel"
_REVISED = (
    ".r2"  # marks the models of catalogues and of power beyond lmax, and the default feedback
)


class PseudoCl(Likelihood, TablesUser):
    """Angular power spectra of galaxy clustering, cosmic shear and CMB lensing."""

    _at_resume_prefer_new = [*Likelihood._at_resume_prefer_new, "threads"]  # noqa: RUF012

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Any = None) -> Any:
        if isinstance(names := (input_options or {}).get("marginalize"), Mapping) and names:
            defaults["params"] = {f"{name}{BEST}": {"derived": True} for name in names}
        defaults = without_later_options(defaults, input_options, _LATER_OPTIONS)
        return defaults | blinded_runs.kept_mark()

    def initialize(self) -> None:
        with reporting(self):
            check_indentation(local_of("cobaya.run", "info") or {}, options_of(self))
            earlier = blinded_runs.earlier_records(is_blinded=bool(options_of(self).get("blind")))
            options = parse_options(options_of(self))
            if self._was_begun_without(_PIXEL) and "windows" not in options.given:
                options = replace(options, windows="namaster")  # as that release had them
            self._survey = load_survey(options, announced_workers(options.threads))
            self._check_blinding_unchanged(earlier)
            self._check_files_unchanged()
        self._analysis: Analysis | None = None
        self._rejections = Rejections(self)

    def get_can_support_params(self) -> Iterable[str]:
        return list(self._survey.nuisance)

    def get_requirements(self) -> dict[str, Any]:
        return {REQUIREMENT: asdict(self._survey.grid)}

    def initialize_with_provider(self, provider: Any) -> None:
        """Compute the windows, the covariance and the data. The fiducial model needs `params`."""
        super().initialize_with_provider(provider)
        if self._analysis:
            return
        with reporting(self), merged_warnings():
            run = Run(provider.model.info())
            run.warn_if_unused(self._survey.grid)
            self._compare_parts(run, provider.model)
            self._warn_if_revised(run)
            self._analysis = Analysis(self._survey, run.parameters(self._survey))
            self._fiducial = self._analysis.fiducial
            warn_unused(self._fiducial.unused_parameters())
            self._analysis.report_misfit()
            self._fit = self._analysis.fit
        selection = self._analysis.selection
        self.mpi_info("Fitting %d points in %d spectra.", len(selection), len(selection.spectra))

    def logp(self, _derived: Any = None, **nuisance: float) -> float:
        return self._outcome(nuisance, _derived).logp

    def calculate(
        self, state: dict[str, Any], want_derived: bool = True, **nuisance: float
    ) -> None:
        state["logp"], state["derived"] = -np.inf, {} if want_derived else None
        state["outcome"] = self._outcome(nuisance, state["derived"])
        state["logp"] = state["outcome"].logp

    def _outcome(self, nuisance: Mapping[str, float], derived: Any) -> Outcome:
        with self._rejections.counting(nuisance), one_blas_thread():
            outcome = self._fit(self.provider.get_limber_tables(), nuisance)
        if derived is not None:
            derived.update({f"{name}{BEST}": value for name, value in outcome.best.items()})
        return outcome

    @property
    def data_vector(self) -> Array:
        """The bandpowers that are fitted."""
        return self._fit.chi_square.data

    @property
    def is_blinded(self) -> bool:
        """By the option `blind`, or because the data's file was."""
        return bool(self.blinding)

    @property
    def blinding(self) -> str:
        """Equal for data that are blinded alike, and empty if they are not blinded. No secret."""
        return blinding_of(self._survey)

    @property
    def covariance_matrix(self) -> Array:
        """Their covariance, before any Hartlap factor."""
        assert self._analysis
        return self._analysis.covariance.matrix

    @property
    def points(self) -> list[tuple[str, str, str, float]]:
        """The two tracers, the component and the effective ℓ of each bandpower."""
        blocks = self._fiducial.survey.selection.blocks
        return [(*block.spectrum[:3], float(ell)) for block in blocks for ell in block.ells]

    def theory_vector(self) -> Array:
        """The prediction at the point that the model evaluated last."""
        state = self.current_state
        return self._fit.vector(
            state["outcome"], self.provider.get_limber_tables(), state["params"]
        )

    def vector_with(self, nuisance: Mapping[str, float]) -> Array:
        params = {**self.current_state["params"], **nuisance}
        return self._fit.prediction(self.provider.get_limber_tables(), params)

    def own_analysis(self) -> Analysis:
        assert self._analysis
        return self._analysis

    def marginal_variances(self) -> dict[str, float]:
        return self._fit.variances(self.provider.get_limber_tables(), self.current_state["params"])

    def data_term(self) -> DataTerm:
        by_pair = defaultdict(list)
        for spectrum, points in self._fiducial.survey.selection.places():
            by_pair[spectrum.pair].append(points)
        own, blocks = self._fit.chi_square, list(map(np.concatenate, by_pair.values()))
        functions = own.logp, own.weight
        return DataTerm(own.data, own.whitening, blocks, *functions, own.n_sims, own.reported)

    def judge(self) -> Judge:
        fiducial, defaults = self._fiducial, self._survey.nuisance
        nuisance = {name: fiducial.inputs.get(name, value) for name, value in defaults.items()}
        marginalized = self._survey.options.marginalize
        return Judge(
            self._fit.residuals,
            nuisance,
            marginalized,
            fiducial.loops,
            fiducial.sampled,
            self.blinding,
        )

    def get_version(self) -> str:
        """With a digest of the input files, which Cobaya stores and hands back on resuming."""
        options = self._survey.options
        files = digest(sorted(options.digests[path] for path in set(options.files)))
        version = f"{__version__}+files.{files[:12]}"
        if sets := digest_of_sets(self._survey):
            version += f".sets.{sets[:12]}"
        if options.windows == "pixel":
            version += _PIXEL
        return version + _REVISED + blinded_runs.version_mark(self._survey)

    def _compare_parts(self, run: Run, model: Any) -> None:
        """The first of a run's likelihoods of this class does it for all."""
        ours = {name: like for name, like in model.likelihood.items() if isinstance(like, PseudoCl)}
        if self is next(iter(ours.values())):
            warn_if_codes_differ(run, model)
            surveys = {name: like._survey for name, like in ours.items()}
            warn_if_amplitudes_are_taken(surveys, model)
            warn_if_likelihoods_differ(surveys, run.names)
            blinded_runs.warn_unless_blinded_alike(surveys)

    def _was_begun_without(self, mark: str) -> bool:
        """Whether this resumes a run whose stored version lacks a mark of `get_version`."""
        return "+files." in str(self.version) and mark not in str(self.version)

    def _warn_if_revised(self, run: Run) -> None:
        survey, options = self._survey, self._survey.options
        has_catalogs = any(tracer.catalog for tracer in survey.tracer_options.values())
        feedback = set(run.sampled).intersection(FEEDBACK) - set(options.fiducial)
        is_computed = options.covariance.method != "file" or not survey.stored_data
        if self._was_begun_without(_REVISED) and (
            has_catalogs or options.data == "maps" or (feedback and is_computed)
        ):
            self.mpi_warning(
                "This run was begun by an earlier release, whose likelihood of such data has been "
                "corrected since. Its old and new samples may differ: better start afresh."
            )

    def _check_blinding_unchanged(self, earlier: list[blinded_runs.Record]) -> None:
        name, survey = self.get_name(), self._survey
        if "+files." in str(self.version):
            earlier = [*earlier, {"likelihood": {name: {"version": self.version}}}]
        survey.workers.once(lambda: blinded_runs.refuse_other_blinding(earlier, name, survey))

    def _check_files_unchanged(self) -> None:
        _, stored, earlier = str(self.version).partition("+files.")
        if stored and not self.get_version().partition("+files.")[2].startswith(earlier):
            raise InputError(
                "An input file has changed since this run began, so its samples would mix two "
                "likelihoods. Restore the file, start afresh with --force, or pass --allow-changes."
            )

    def close(self, *args: Any) -> None:
        self._rejections.report()
        if hasattr(self, "_fit") and self._survey.options.marginalize:
            topic = f"best values of {self.get_name()}"
            report_marginalized(last_words(self._fit.best_point(), topic))
