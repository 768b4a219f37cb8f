"""A survey's data vector and covariance, and the Gaussian likelihood that they make."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

import numpy as np

from ..common import Array, InputError, log, warn_unused
from ..components.run import Run
from ..covariance import Estimator
from ..gaussian import (
    Gaussian,
    NotPositiveDefinite,
    Whitening,
    check_enough_simulations,
    hartlap_factor,
)
from ..io import sacc_names
from ..io.cache import Entry
from ..io.sacc_writer import Points, write_sacc
from ..options.likelihood import PROBED
from ..parallel.resources import check_memory
from ..survey.survey import Survey
from ..survey.unused import unused_options
from .covariances import survey_covariance
from .fiducial import Fiducial, up_to_lmax
from .fit import Fit
from .limber_cost import report_limber_cost
from .reliability import (
    warn_if_aliased,
    warn_if_deprojected,
    warn_if_mask_is_coarse,
    warn_if_noise_is_doubtful,
)
from .stored_covariance import Covariance
from .windows import signal_windows


class Analysis:
    """Each part is computed when it is first needed. With MPI, all ranks must ask for it."""

    def __init__(self, survey: Survey, run: Run, *, simulating: bool = False) -> None:
        self.fiducial = Fiducial(survey, run)
        survey.cut_by_wavenumber(self.fiducial.distance)
        self.survey, self.selection = survey, survey.selection
        warn_unused(unused_options(survey, simulating=simulating))

    @cached_property
    def covariance(self) -> Covariance:
        covariance = survey_covariance(self.fiducial)
        warn_if_noise_is_doubtful(self.survey, covariance.matrix)
        if self.survey.options.data == "maps":
            warn_if_mask_is_coarse(self.survey, covariance.matrix)
        return covariance

    @cached_property
    def whitening(self) -> Whitening:
        matrix, n_sims, *_ = self.covariance
        try:
            return Whitening(matrix)
        except NotPositiveDefinite as fault:
            method = self.survey.options.covariance.method
            ways = ["cut these points with scale_cuts or `spectra`", "widen the bands"]
            ways += ["set `b_modes: false`"] * self.survey.options.b_modes
            ways += ["check it without `non_gaussian`"] * bool(self.covariance.added)
            ways += ["use more simulations"] * bool(n_sims)
            ways += ["lower covariance.tolerance"] * (method in PROBED)
            ways += ["raise exact_lmax" if method == "exact" else "use `method: exact`"]
            raise InputError(
                f"covariance: the matrix ({method}) is not positive "
                "definite. The fault lies mostly "
                f"in {self.selection.describe(fault.points)}. The ways out: "
                f"{'; '.join(ways)}. Also "
                "check that no tracer repeats another without noise."
            ) from None

    @cached_property
    def data(self) -> Array:
        """The bandpowers after cuts, with the noise subtracted."""
        survey = self.survey
        if survey.sacc:
            values = survey.sacc.values[self.selection.rows]
            if not np.all(np.isfinite(values)):
                where = self.selection.describe(~np.isfinite(values))
                raise survey.sacc.source.error(f"is not finite in {where}. Cut those points.")
            if not values.any():
                log.warning(survey.sacc.source.says("holds only zeros: a fit to it means nothing."))
            return values
        if survey.options.data == "maps":
            warn_if_aliased(survey)
            warn_if_deprojected(survey)
            return self._measure_maps()
        if survey.options.data == "noisy":
            deviates = np.random.default_rng(survey.options.seed).normal(size=len(self.selection))
            return self.fiducial.vector + self.whitening.colour(deviates)
        return self.fiducial.vector

    @cached_property
    def gaussian(self) -> Gaussian:
        options = self.survey.options.covariance
        if options.method == "simulations" and options.n_sims:  # before any is run
            check_enough_simulations(options.n_sims, len(self.selection), options.correction)
        if self.survey.options.data != "noisy":
            _ = self.data  # so that a bad map is found before the covariance is computed
        correction, n_sims = self._correction()
        if self.covariance.n_sims or correction != "none":
            check_enough_simulations(n_sims, len(self.selection), correction)
        return Gaussian(self.data, self.whitening, correction, n_sims)

    @cached_property
    def fit(self) -> Fit:
        report_limber_cost(self.fiducial, self.gaussian)
        return Fit(self.fiducial, self.gaussian)

    def model_at(self, sampled: Mapping[str, float]) -> Array:
        """The data vector by direct calculation, with the marginalized parameters at their best."""
        tables, inputs = self.fiducial.at(sampled)
        best = self.fit(tables, inputs)[1] if self.survey.options.marginalize else {}
        return self.fiducial.prediction(tables, inputs | best)

    def chi2_factor(self, n_points: int) -> float:
        """The Hartlap factor for a goodness of fit over `n_points`, if any correction applies."""
        correction, n_sims = self._correction()
        return hartlap_factor(n_sims, n_points) if n_sims and correction != "none" else 1

    def _correction(self) -> tuple[str, int | None]:
        options, simulated = self.survey.options.covariance, self.covariance.n_sims
        automatic = "hartlap" if simulated else "none"
        return (
            automatic if options.correction == "auto" else options.correction,
            simulated or options.n_sims,
        )

    def write_sacc(self, path: Path) -> None:
        survey, data, (matrix, n_sims, holds, _) = self.survey, self.data, self.covariance
        own = signal_windows(survey, "own") if survey.options.b_modes else self.fiducial.windows
        points = []
        for (block, place), window, from_e in zip(
            self.selection, own, self.fiducial.windows, strict=True
        ):
            leaks = "B" in block.spectrum.component and from_e.weights.any()
            points.append(
                Points(block.spectrum, block.ells, data[place], window, from_e if leaks else None)
            )
        noise = {}
        for name, n in survey.workspace.noise.items() if survey.has_masks else ():
            if n.level and n.is_uniform and not n.coloured.any():
                noise[name] = n.level * n.mean_square_weight
        beams = survey.has_beams or survey.windows_hold_beams
        metadata = {
            sacc_names.BEAMS_KEY: int(beams),
            sacc_names.N_SIMS_KEY: n_sims or 0,
            sacc_names.TERMS_KEY: "unknown" if holds is None else " ".join(sorted(holds)) or "none",
            sacc_names.WINDOWS_KEY: survey.window_kind,
            "pclcov_method": survey.options.covariance.method,
        }
        survey.workers.once(
            lambda: write_sacc(
                path, survey.tracers, points, matrix, coupled_noise=noise, metadata=metadata
            )
        )

    def _measure_maps(self) -> Array:
        survey, spectra = self.survey, self.selection.spectra
        templates = survey.templates()
        signal = up_to_lmax(self.fiducial.signal, survey.workspace) if templates else None
        given: list[object] = [
            (t.maps, t.templates, t.signs, t.signs_given, t.shear_axes)
            for t in survey.tracer_options.values()
        ]
        given += [survey.options.frame]

        def compute() -> dict[str, Array]:
            size = sum(survey.workspace.fields[name].size for name in survey.used_tracers)
            needed = (1.8 * size + 6) * survey.workspace.geometry.n_pixels
            check_memory(
                "data", "measuring the maps", needed, "Lower nside, or list fewer spectra."
            )
            maps = {name: survey.measured(name) for name in survey.used_tracers}
            estimator = Estimator(survey.workspace, spectra, templates=templates, signal=signal)
            return {"data": survey.workers.once(lambda: estimator(maps))}

        entry = Entry(
            "bandpowers", survey.workspace.key, survey.file_digests, given, spectra, signal
        )
        return entry.fetch(compute, survey.workers)["data"]
