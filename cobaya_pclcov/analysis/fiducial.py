"""A survey at its fiducial model: the spectra that its covariance and mock data come from."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, cached_property, partial
from itertools import combinations_with_replacement

import numpy as np

from ..common import Array, InputError, log, shortened
from ..covariance import Workspace
from ..covariance.fields import Pair, Window, with_b_modes, with_length
from ..options.likelihood import IA_PIVOT
from ..spectra.non_limber import require_flat
from ..spectra.tables import RejectedPoint, Tables
from ..spectra.tracers import TATT, loop_parameters
from ..survey.resolution import warn_if_unresolved
from ..survey.spectra.corrections import corrections_at
from ..survey.survey import Survey
from .parameters import Parameters
from .prediction import Prediction
from .windows import signal_windows

_NUDGE = 1e-3


def up_to_lmax(signal: Mapping[Pair, Array], workspace: Workspace) -> dict[Pair, Array]:
    """A signal at the multipoles of a workspace's geometry."""
    return with_length(signal, len(workspace.geometry.ells))


def fiducial_of(survey: Survey, parameters: Parameters) -> "Fiducial":
    """Its survey has the cuts that need the fiducial distances."""

    @cache
    def tables() -> Tables:
        try:
            found = parameters.tables_at(parameters.sampled, parameters.inputs)
        except RejectedPoint as reason:
            raise InputError(f"fiducial: {reason}. Correct `fiducial` or `params`.") from reason
        if survey.options.non_limber:
            require_flat(found)
        return found

    return Fiducial(survey.cut_by_wavenumber(lambda z: tables().distance_to(z)), parameters, tables)


class Fiducial:
    def __init__(
        self, survey: Survey, parameters: Parameters, tables: Callable[[], Tables]
    ) -> None:
        """`tables` gives the fiducial ones, which some commands never need."""
        self.survey, self.parameters, self._tables = survey, parameters, tables
        self.sampled, self.inputs = parameters.sampled, parameters.inputs
        # A curvature that varies may be 0 in the fiducial tables.
        if survey.options.non_limber and (parameters.curvatures or self.inputs.get("omk")):
            raise InputError(
                f"non_limber: it needs a flat universe, but {[*parameters.curvatures, 'omk'][0]} "
                "is not fixed at 0. Fix it, or remove non_limber and cut the largest scales."
            )
        free = {*parameters.varied, *survey.options.marginalize}
        self.loops = {
            name: name in free
            for name in loop_parameters(survey.tracers.values())
            if name in free or self.inputs.get(name)
        }
        """The parameters that switch one-loop terms on, each with whether it varies."""
        self.has_b_modes = not self.loops.keys().isdisjoint(TATT)
        self.corrections = corrections_at(survey.options.corrections, survey.selection)
        self.mode_scales = {n: x for t in survey.tracers.values() for n, x in t.mode_scales.items()}
        if self.sampled:
            listing = shortened(f"{name} = {value:g}" for name, value in self.sampled.items())
            log.info("Fiducial values: %s.", listing)
        for name in survey.used_tracers:
            unset = survey.tracer_options[name].bias is None and f"{name}_bias" not in self.inputs
            if unset and survey.tracers[name].type == "density":
                log.warning("tracers.%s has no bias; using 1.", name)
        warn_if_unresolved(survey, self.inputs)

    def unused_parameters(self) -> Iterator[tuple[str, str]]:
        """The nuisance parameters in `params` that leave the prediction as it is, and the options
        that only they would give an effect."""
        defaults = self.survey.nuisance
        nudges = {name: _NUDGE * self.mode_scales.get(name, 1) for name in defaults}
        marginalized = self.survey.options.marginalize
        given = [name for name in defaults if name in (*self.parameters.given, *marginalized)]
        # Off the fiducial point, where one parameter may switch another off.
        free = {name for name in given if name in (*self.parameters.varied, *marginalized)}
        point = self.inputs | {name: self.inputs[name] + nudges[name] for name in free}
        spectra = partial(self.prediction.projection.spectra, self.tables)
        unmoved = cache(partial(spectra, point))
        templates = dict(
            zip(self.corrections.amplitudes, self.corrections.templates.T, strict=True)
        )
        for name in given:
            if name in templates:
                matters = templates[name].any()
            else:
                nudged = point | {name: point[name] + nudges[name]}
                matters = not np.array_equal(spectra(nudged), unmoved())
            if not matters:
                block = "marginalize" if name in marginalized else "params"
                yield f"{block}.{name}", "the fitted spectra do not depend on it"
        yield from self._never_set()
        options = self.survey.options
        if options.ia_pivot != IA_PIVOT and not (point.get("eta_IA") or point.get("eta2_IA")):
            yield "ia_pivot", "eta_IA is 0"
        is_stored = self.survey.stored_data and options.covariance.method == "file"
        cuts = any(np.isfinite(cut.kmax) for cut in (options.cut, *options.pair_cuts.values()))
        is_read = marginalized or options.covariance.non_gaussian or cuts or options.blind
        if options.fiducial and is_stored and not is_read:
            yield "fiducial", "the data and their covariance come from files"

    def _never_set(self) -> Iterator[tuple[str, str]]:
        """The options whose parameters all stay at their default of 0."""
        known = set(self.inputs)
        remedy = "under neither `params` nor `marginalize`, and so 0"
        for entry in self.survey.options.corrections:
            if isinstance(entry.amplitude, str) and entry.amplitude not in known:
                yield f"{entry.name}.add", f"its amplitude {entry.amplitude} is {remedy}"
        for name in self.survey.used_tracers:
            if (own := list(self.survey.tracers[name].mode_scales)) and known.isdisjoint(own):
                yield f"tracers.{name}.nz_modes", f"each of {shortened(own)} is {remedy}"

    @cached_property
    def windows(self) -> list[Window]:
        return signal_windows(self.survey)

    @cached_property
    def prediction(self) -> Prediction:
        from_b = signal_windows(self.survey, "B") if self.has_b_modes else None
        return Prediction(self.survey, self.corrections, self.windows, from_b)

    @property
    def tables(self) -> Tables:
        return self._tables()

    @cached_property
    def nodes(self) -> Array:
        """The spectra of the data vector's pairs at the nodes in ℓ."""
        return self.prediction.projection.spectra(self.tables, self.inputs)

    @property
    def vector(self) -> Array:
        return self.prediction.of_spectra(self.nodes, self.inputs)

    @property
    def sky_vector(self) -> Array:
        """The same without what `corrections` add."""
        return self.prediction.from_nodes(self.nodes)

    @cached_property
    def signal(self) -> dict[Pair, Array]:
        """The spectra of all pairs on the `signal_geometry`, with beams and without noise."""
        survey, ells = self.survey, self.survey.signal_geometry.ells
        pairs = list(combinations_with_replacement(survey.tracers, 2))
        projection = survey.projection(pairs, b_modes=self.has_b_modes)
        nodes = projection.spectra(self.tables, self.inputs)
        spectra = nodes @ survey.grid.ell_interpolation(ells).T
        beams, signal = {name: survey.beam(name, ells) for name in survey.tracers}, {}
        for (a, b, mode), row in zip(projection.rows, spectra, strict=True):
            if mode == "E":
                signal[a, b] = row * beams[a] * beams[b]
            elif row.any():
                signal[a, b] = with_b_modes(signal[a, b], row * beams[a] * beams[b])
        return survey.workers.agree(signal)

    def at(self, changes: Mapping[str, float]) -> tuple[Tables, dict[str, float]]:
        """The tables, by direct calculation, and the inputs with some parameters changed."""
        sampled = {name: changes.get(name, value) for name, value in self.sampled.items()}
        marginalized = {n: changes.get(n, self.inputs[n]) for n in self.survey.options.marginalize}
        inputs = self.parameters.inputs_at(sampled) | marginalized
        return self.parameters.tables_at(sampled, inputs), inputs
