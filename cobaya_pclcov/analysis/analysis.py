"""A survey's data vector and covariance, and the Gaussian likelihood that they make."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

import numpy as np

from ..common import Array, InputError, log, shortened, warn_unused
from ..io.spectra import sacc_names
from ..io.spectra.sacc_writer import Bandpowers, write_sacc
from ..options.likelihood import PROBED
from ..survey.survey import Survey
from ..survey.unused import unused_options
from ..whitening import NotPositiveDefinite, Whitening
from .blinding import blinding_of, blinding_offset, report_stored_blinding
from .chi_square import ChiSquare, check_enough_simulations, reported_factor
from .covariances import survey_covariance
from .fiducial import fiducial_of
from .fit import Fit
from .leaks import warn_of_leaks
from .limber_cost import report_limber_cost
from .measurement import measured_bandpowers
from .misfit import report_misfit
from .own_means import warn_of_own_means
from .parameters import Parameters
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

    def __init__(self, survey: Survey, parameters: Parameters, *, simulating: bool = False) -> None:
        self.fiducial = fiducial_of(survey, parameters)
        self.survey, self.selection = self.fiducial.survey, self.fiducial.survey.selection
        warn_unused(unused_options(self.survey, simulating=simulating))
        report_stored_blinding(self.survey)
        self.blinding = blinding_of(self.survey)
        """Equal for data that are blinded alike, and empty if they are not blinded. No secret."""

    @property
    def is_blinded(self) -> bool:
        """By the option `blind`, or because the data's file was."""
        return bool(self.blinding)

    @cached_property
    def covariance(self) -> Covariance:
        covariance = survey_covariance(self.fiducial)
        warn_if_noise_is_doubtful(self.survey, covariance.matrix)
        warn_of_leaks(self.fiducial, covariance.matrix)
        warn_of_own_means(self.fiducial, covariance.matrix)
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
            if self.survey.options.b_modes:
                ways.append("set `b_modes: false`")
            if self.covariance.added:
                ways.append("check it without `non_gaussian`")
            if n_sims:
                ways.append("use more simulations")
            if method in PROBED:
                ways.append("lower covariance.tolerance")
            ways.append("raise exact_lmax" if method == "exact" else "use `method: exact`")
            raise InputError(
                f"covariance: the matrix ({method}) is not positive "
                "definite. The fault lies mostly "
                f"in {self.selection.describe(fault.points)}. The ways out: "
                f"{'; '.join(ways)}. Also "
                "check that no tracer repeats another without noise."
            ) from None

    @cached_property
    def data(self) -> Array:
        """The bandpowers after cuts, with the noise subtracted, and blinded if the run is."""
        if blind := self.survey.options.blind:
            return blinding_offset(self.fiducial, blind) + self._true_data()
        return self._true_data()

    def _true_data(self) -> Array:
        survey = self.survey
        if survey.stored_data:
            values = survey.stored_data.values[self.selection.rows]
            if not np.all(np.isfinite(values)):
                where = self.selection.describe(~np.isfinite(values))
                source = survey.stored_data.source_of(
                    self.selection.rows[np.isfinite(values).argmin()]
                )
                raise source.error(f"is not finite in {where}. Cut those points.")
            if not values.any():
                log.warning(survey.stored_data.says("holds only zeros: a fit to it means nothing."))
            return values
        if survey.options.data == "maps":
            warn_if_aliased(survey)
            warn_if_deprojected(survey)
            return measured_bandpowers(self.fiducial)
        if survey.options.data == "noisy":
            deviates = np.random.default_rng(survey.options.seed).normal(size=len(self.selection))
            return self.fiducial.vector + self.whitening.colour(deviates)
        return self.fiducial.vector

    @cached_property
    def chi_square(self) -> ChiSquare:
        options = self.survey.options.covariance
        if options.method == "simulations" and options.n_sims:  # before any is run
            check_enough_simulations(options.n_sims, len(self.selection), options.correction)
        if self.survey.options.data != "noisy":
            _ = self.data  # so that a bad map is found before the covariance is computed
        correction, n_sims = self._correction()
        if self.covariance.n_sims or correction != "none":
            check_enough_simulations(n_sims, len(self.selection), correction)
        return ChiSquare(self.data, self.whitening, correction, n_sims)

    @cached_property
    def fit(self) -> Fit:
        report_limber_cost(self.fiducial, self.chi_square)
        return Fit(self.fiducial, self.chi_square)

    def report_misfit(self) -> None:
        """If real data lie very far from the fiducial model."""
        report_misfit(self.fiducial, self.chi_square, self.covariance.matrix)

    def model_at(self, sampled: Mapping[str, float]) -> Array:
        """The data vector by direct calculation, with the marginalized parameters at their best."""
        tables, inputs = self.fiducial.at(sampled)
        best = self.fit(tables, inputs)[1] if self.survey.options.marginalize else {}
        return self.fiducial.prediction(tables, inputs | best)

    @property
    def n_sims(self) -> int | None:
        """Those from which the covariance comes, if any."""
        return self._correction()[1]

    def chi2_factor(self, n_points: int) -> float:
        """For a goodness of fit over `n_points`."""
        return reported_factor(*self._correction(), n_points)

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
                Bandpowers(
                    block.spectrum, block.ells, data[place], window, from_e if leaks else None
                )
            )
        noises = survey.workspace.noise if survey.has_masks else {}
        noise = {
            name: n.level * n.mean_square_weight
            for name, n in noises.items()
            if n.level and n.is_uniform and not n.coloured.any()
        }
        beams = survey.has_beams or survey.windows_hold_beams
        metadata = {
            sacc_names.BEAMS_KEY: int(beams),
            sacc_names.N_SIMS_KEY: n_sims or 0,
            sacc_names.TERMS_KEY: "unknown" if holds is None else " ".join(sorted(holds)) or "none",
            sacc_names.WINDOWS_KEY: survey.window_kind,
            "pclcov_method": survey.options.covariance.method,
        }
        if self.is_blinded:
            metadata[sacc_names.BLINDED_KEY] = self.blinding
        left_out = ["corrections"] if survey.options.corrections else []
        left_out += [f"tracers.{n}.nz_modes" for n, t in survey.tracers.items() if t.modes]
        if left_out:
            log.warning(
                "A SACC file does not hold %s: its windows and n(z) are without them. Give them "
                "again when you fit it.",
                shortened(left_out),
            )
        survey.workers.once(
            lambda: write_sacc(
                path, survey.tracers, points, matrix, coupled_noise=noise, metadata=metadata
            )
        )
