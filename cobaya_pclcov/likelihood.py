"""The Cobaya likelihood: Gaussian in pseudo-Cℓ bandpowers, with a covariance computed once."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from cobaya.likelihood import Likelihood

from . import __version__
from .analysis.analysis import Analysis
from .analysis.stored_covariance import digest_of_sets
from .common import Array, InputError, digest, warn_unused
from .components.reporting import Rejections, options_of, reporting, without_later_options
from .components.roles import REQUIREMENT, TablesUser
from .components.run import Run
from .gaussian import QuadraticForm
from .options.likelihood import parse_options
from .parallel.cluster import start_workers
from .spectra.limber import nuisance_defaults
from .spectra.tables import Tables
from .survey.survey import Survey

_LATER_OPTIONS = ("windows_include_beams",)


class PseudoCl(Likelihood, TablesUser):
    """Angular power spectra of galaxy clustering, cosmic shear and CMB lensing."""

    _at_resume_prefer_new = [*Likelihood._at_resume_prefer_new, "threads"]  # noqa: RUF012

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Any = None) -> Any:
        return without_later_options(defaults, input_options, _LATER_OPTIONS)

    def initialize(self) -> None:
        with reporting(self):
            options = parse_options(options_of(self))
            self._survey = Survey(options, start_workers(options.threads))
            self._check_files_unchanged()
        self._analysis: Analysis | None = None
        self._rejections = Rejections(self)

    def get_can_support_params(self) -> Iterable[str]:
        return list(nuisance_defaults(self._survey.tracers.values()))

    def get_requirements(self) -> dict[str, Any]:
        return {REQUIREMENT: asdict(self._survey.grid)}

    def initialize_with_provider(self, provider: Any) -> None:
        """Compute the windows, the covariance and the data. The fiducial model needs `params`."""
        super().initialize_with_provider(provider)
        if self._analysis:
            return
        with reporting(self):
            run = Run(provider.model.info())
            run.warn_if_unused(self._survey.grid)
            self._analysis = Analysis(self._survey, run)
            self._gaussian, self._fiducial = self._analysis.gaussian, self._analysis.fiducial
            warn_unused(self._fiducial.unused_parameters())
        self._prediction = self._fiducial.prediction
        n_points, n_nodes = self._prediction.shape
        self._quadratic = None
        if n_nodes < n_points:
            centre = self._fiducial.nodes.ravel()
            self._quadratic = QuadraticForm(self._gaussian, self._prediction.matrix, centre)
        self.mpi_info(
            "Fitting %d points in %d spectra.", n_points, len(self._survey.selection.spectra)
        )

    def logp(self, _derived: Any = None, **nuisance: float) -> float:
        with self._rejections.counting(nuisance):
            spectra = self._prediction.projection.spectra(
                self.provider.get_limber_tables(), nuisance
            )
        if self._quadratic:
            return self._gaussian.logp(self._quadratic(spectra.ravel()))
        residual = self._gaussian.data - self._prediction.from_nodes(spectra)
        return self._gaussian.logp(self._gaussian.whitening.chi2(residual))

    @property
    def data_vector(self) -> Array:
        """The bandpowers that are fitted."""
        return self._gaussian.data

    @property
    def covariance_matrix(self) -> Array:
        """Their covariance, before any Hartlap factor."""
        assert self._analysis
        return self._analysis.covariance.matrix

    @property
    def points(self) -> list[tuple[str, str, str, float]]:
        """The two tracers, the component and the effective ℓ of each bandpower."""
        blocks = self._survey.selection.blocks
        return [(*block.spectrum[:3], float(ell)) for block in blocks for ell in block.ells]

    def theory_vector(self) -> Array:
        """The prediction at the point that the model evaluated last."""
        return self._prediction(self.provider.get_limber_tables(), self.current_state["params"])

    def theory_error(self, tables: Tables, reference: Tables) -> float:
        first, second = (self._prediction(t, self._fiducial.inputs) for t in (tables, reference))
        return self._gaussian.whitening.chi2(first - second)

    def get_version(self) -> str:
        """With a digest of the input files, which Cobaya stores and hands back on resuming."""
        files = digest(sorted(self._survey.file_digests.values()))[:12]
        sets = digest_of_sets(self._survey)
        return f"{__version__}+files.{files}" + f".sets.{sets[:12]}" * bool(sets)

    def _check_files_unchanged(self) -> None:
        _, stored, earlier = str(self.version).partition("+files.")
        if stored and not self.get_version().partition("+files.")[2].startswith(earlier):
            raise InputError(
                "An input file has changed since this run began, so its samples would mix two "
                "likelihoods. Restore the file, start afresh with --force, or pass --allow-changes."
            )

    def close(self, *args: Any) -> None:
        self._rejections.report()
