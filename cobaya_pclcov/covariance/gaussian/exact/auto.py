"""The corrected formula, with probes wherever they measure it to be off."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....common import Array
from ...estimator.deprojection import Templates
from ...fields import Signal, Spectrum
from ...workspace import Workspace
from .probe_sampler import Checkpoints
from .probing import ExactCovariance, Probing

# In the seconds of `Probing.work`, so that the result does not depend on the machine.
_BAND_WORK, _TOTAL_WORK, _CHECK_WORK = 200.0, 1200.0, 25.0
_CHECKS = 1.4, 2.5, np.inf  # times the multipole at which probing has stopped
_NEGLIGIBLE = 0.2  # times the tolerance: a share of a variance that checks leave out


@dataclass(frozen=True)
class AutoCovariance(ExactCovariance):
    """What `auto_covariance` returns. Its `error` is NaN above `lmax`.

    Attributes:
        lmax: The end of the probed bands; 0 if even the first would have taken too long.
        formula_error: The largest relative error of σ that probes found in the formula, in the last
            of those bands and in the checks above. 0 if all are probed, and NaN if none is.
        checked: The multipoles of the bands above that were checked.
        is_within: False if probing stopped for its cost, before the formula was within tolerance.
    """

    lmax: float
    formula_error: float
    checked: Array
    is_within: bool


def auto_covariance(
    workspace: Workspace,
    signal: Signal,
    spectra: Sequence[Spectrum],
    *,
    tolerance: float = 0.01,
    seed: int = 0,
    checkpoints: Checkpoints | None = None,
    templates: Templates | None = None,
) -> AutoCovariance:
    """The Gaussian covariance of `Estimator`'s bandpowers, with no more probes than it needs.

    Bands are probed from the lowest up, until the probes show that the `corrected` formula is
    within the tolerance. A few bands above are checked; if one fails, probing goes on up to there.

    Args:
        workspace: The masks, noise and bands.
        signal: The spectra of all pairs of the fields, as for `gaussian_covariance`.
        spectra: The data vector, which runs by spectrum and then by band.
        tolerance: On the relative error of every σ: that of the formula, and the probes' rms.
        seed: Of the probes.
        checkpoints: As for `exact_covariance`.
        templates: Those that `Estimator` deprojects.

    Returns:
        The matrix, with how far it was probed and the errors that were measured.
    """
    probing = Probing(workspace, signal, spectra, templates, seed, checkpoints)
    fitted, ells = np.unique(probing.bands), workspace.effective_ells
    work = np.array([probing.work(band) for band in range(fitted[-1] + 1)])
    # The formula keeps its columns of the bands that could be probed or checked.
    spent = np.cumsum(work * (np.arange(len(work)) >= fitted[0]))
    too_dear = (work > _BAND_WORK) | ((spent > _TOTAL_WORK) & (work > _CHECK_WORK))
    n_affordable = int(np.argmax(np.append(too_dear, True)))
    variance = np.abs(np.diag(probing.start_from_formula(n_affordable).matrix))
    sizes = [len(spectrum.kept(len(ells))) for spectrum in spectra]
    starts = np.cumsum([0, *sizes[:-1]])

    def measure(band: int, negligible: float = 0) -> tuple[float, bool]:
        """The formula's error in σ, and whether it passes. A column changes the points around its
        band; summed over those of a spectrum, that is what all columns do to one point."""
        change, errors = (
            np.add.reduceat(x / (2 * variance), starts, -1)
            for x in probing.change(band, negligible)
        )
        noise = np.linalg.norm(errors, axis=0)
        passes = np.all(np.abs(change) <= tolerance + np.minimum(noise, tolerance / 2))
        is_clear = np.mean(noise**2) <= tolerance**2
        return workspace.workers.agree((float(np.abs(change).max()), bool(passes and is_clear)))

    # Bands below the cuts take part in decoupling, but only the nearest have any weight.
    below = range(min(fitted[0], n_affordable))
    weighty = (
        b for b in below if np.any(np.abs(probing.formula_share(b)) > 2 * tolerance * variance)
    )
    first = stop = workspace.workers.agree(next(weighty, int(fitted[0])))
    target, error, passes, checks = fitted[0], np.nan, False, dict[int, float]()
    while stop <= fitted[-1] and not (passes and stop > target):
        if stop >= n_affordable or work[first : stop + 1].sum() > _TOTAL_WORK:
            break
        error, passes = measure(stop)
        stop += 1
        if passes and stop > target:
            above = fitted[fitted >= stop]
            places = np.searchsorted(ells[above], np.multiply(_CHECKS, ells[stop - 1]))
            chosen = {*above[np.minimum(places, len(above) - 1)]} if len(above) else set()
            # Where a spectrum begins above, nothing is known of it yet.
            chosen |= {band for band in probing.bands[starts] if band >= stop}
            for band in sorted(b for b in chosen if b < n_affordable and work[b] <= _CHECK_WORK):
                checks[band], passes = measure(band, _NEGLIGIBLE * tolerance)
                if not passes:
                    target = band
                    break
    counts = (probing.pilot if tolerance else probing.complete)(range(first, stop))
    result = probing.finish(counts, probing.bands < stop, tolerance)
    checks = {band: found for band, found in checks.items() if band >= stop}
    is_whole = stop > fitted[-1]
    return AutoCovariance(
        **vars(result),
        lmax=float(workspace.bands.edges[stop]) if stop > first else 0.0,
        formula_error=0.0 if is_whole else max([error, *checks.values()]),
        checked=ells[sorted(checks)],
        is_within=bool(is_whole or (passes and stop > target)),
    )
