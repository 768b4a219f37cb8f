"""From a posterior to weighted samples, in stages. The state after each can be stored."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...common import InputError, log
from ...logs import Stages
from ..climbing import Summit
from ..posterior import Evaluated, Posterior
from ..search import find_summits, polished
from .basin import Basin, founded, integrated, learnt, sampled, settled
from .chains import N_CHAINS
from .estimates import Estimates, estimates_of
from .exploring import hidden_peak, missed, needs_basin
from .health import efficiency

MAX_R_HAT, MAX_PARETO_K = 1.05, 0.7
_AGREEMENT = 0.7  # the efficiency at which a polynomial is good enough
_ROUNDS, _MAX_ROUNDS = 7, 12  # of fits: after the first number, a poorer one is tried as well
_POOR = 0.25
_MAX_BASINS = 8
_LOG_Z_ERROR = 0.1
_RUNS, _MAX_RUNS = 8, 1024  # for the evidence
_FEWEST = 16  # samples of each chain, for R̂
_MOST = 40  # samples that are evaluated, for each effective one that is asked for
_TRACE = 1e-6  # the share of the evidence, below which a basin is left out


class Untrustworthy(InputError):
    def __init__(self, cause: str) -> None:
        super().__init__(
            f"The samples are not to be trusted, and are not written: {cause} Use Cobaya's mcmc "
            "for this run; `pclcov fit` gives it a starting point and a covmat."
        )

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return InputError, self.args


@dataclass(frozen=True, eq=False)
class State:
    stage: int
    highest: Summit
    waiting: list[Summit]
    """The peaks that may still need a basin, from the highest down."""
    basins: list[Basin]


def sample(
    posterior: Posterior,
    wanted: int,
    n_starts: int,
    seed: int,
    state: State | None,
    store: Callable[[State], None],
) -> tuple[State, Estimates]:
    """Until every parameter has `wanted` effective samples. All processes call this together."""
    if state is None:
        log.info("Climbing to the peaks from %d starts.", n_starts)
        summits = find_summits(posterior, n_starts, np.random.default_rng([seed, 0]))
        store(state := State(1, summits[0], summits, []))
    tell = Stages()
    while True:
        seeds = [seed, state.stage]
        following = _learn(posterior, state, seeds, tell)
        following = following or _measure(posterior, state, seeds, tell)
        if following is None:
            estimates = posterior.workers.agree(estimates_of(state.basins))
            tell("%s", _quality(estimates, wanted))
            following = _refine(posterior, state, estimates, wanted, seeds)
            following = following or _look_further(posterior, state, estimates, seeds)
            if following is None:
                log.info("Done in %d stages. %s", state.stage, _quality(estimates, wanted))
                return state, estimates
        store(state := posterior.workers.agree(replace(following, stage=state.stage + 1)))


def _with(state: State, index: int, basin: Basin) -> State:
    return replace(state, basins=[*state.basins[:index], basin, *state.basins[index + 1 :]])


def _unmeasured(state: State) -> State:
    """A new fit moves the borders, and so changes the density of every basin."""
    return replace(state, basins=[replace(b, evidence=None, draws=None) for b in state.basins])


def _name(state: State, index: int) -> str:
    return f" around peak {index + 1}" if len(state.basins) > 1 else ""


def _learn(posterior: Posterior, state: State, seed: list[int], tell: Stages) -> State | None:
    """The next stage, until every peak that matters lies in a basin with a good polynomial."""
    for index, basin in enumerate(state.basins):
        if basin.agreement < (_AGREEMENT if basin.rounds < _ROUNDS else _POOR):
            if basin.rounds >= _MAX_ROUNDS:
                raise Untrustworthy(
                    f"after {basin.rounds} fits, the polynomial{_name(state, index)} is still far "
                    "from the posterior, which may be too rough or too curved for it."
                )
            basin = learnt(posterior, state.basins, index, seed)
            tell(
                "Fit %d%s: the weights of new points are %.0f%% efficient.",
                basin.rounds,
                _name(state, index),
                100 * basin.agreement,
            )
            return _unmeasured(_with(state, index, basin))
    for place, summit in enumerate(state.waiting):
        if posterior.workers.agree(needs_basin(posterior, state.basins, summit)):
            if len(state.basins) == _MAX_BASINS:
                raise Untrustworthy(f"the posterior has more than {_MAX_BASINS} separate peaks.")
            if state.basins:
                drop = state.basins[0].summit.logpost - summit.logpost
                log.info("There is a further peak, with ln p lower by %.1f.", drop)
            basins = [*state.basins, founded(posterior, summit, np.random.default_rng(seed))]
            return _unmeasured(replace(state, waiting=state.waiting[place + 1 :], basins=basins))
    return replace(state, waiting=[]) if state.waiting else None


def _measure(posterior: Posterior, state: State, seed: list[int], tell: Stages) -> State | None:
    """The next stage, until every basin has an integral and samples with weight."""
    for index, basin in enumerate(state.basins):
        if basin.evidence is None:
            tell("Integrating the surrogate%s.", _name(state, index))
            state = _with(state, index, settled(posterior, state.basins, index, [*seed, 0]))
            return _with(
                state, index, integrated(posterior, state.basins, index, _RUNS, [*seed, 1])
            )
    integrals = np.array([basin.evidence.value for basin in state.basins if basin.evidence])
    if np.any(slight := integrals < integrals.max() + np.log(_TRACE)):
        kept = [
            basin for basin, is_slight in zip(state.basins, slight, strict=True) if not is_slight
        ]
        return _unmeasured(replace(state, basins=kept))
    for index, basin in enumerate(state.basins):
        if basin.draws is None:
            return _with(state, index, sampled(posterior, state.basins, index, _FEWEST, seed))
        if not efficiency(basin.draws.log_weights.ravel()):
            raise Untrustworthy(f"the posterior is zero at every sample{_name(state, index)}.")
    return None


def _quality(found: Estimates, wanted: int) -> str:
    return (
        f"Effective samples: {found.effective.min():.0f} of {wanted}. "
        f"R̂ ≤ {found.r_hats.max():.3f}; the weights are {found.efficiencies.min():.0%} efficient, "
        f"with k = {found.pareto_ks.max():.2f}."
    )


def _refine(
    posterior: Posterior, state: State, found: Estimates, wanted: int, seed: list[int]
) -> State | None:
    """The next stage, until the samples are enough and sound."""
    for index in range(len(state.basins)):
        if following := _mended(posterior, state, index, found, seed):
            return following
    worst = int(found.effective.argmin())
    lacks = found.effective[worst] < wanted
    if found.log_z_error > _LOG_Z_ERROR or (lacks and found.between[:, worst].sum() > 0.5 / wanted):
        errors = np.array([basin.evidence.error for basin in state.basins if basin.evidence])
        index = int(
            np.argmax(
                found.between[:, worst] if lacks and len(errors) > 1 else found.shares * errors
            )
        )
        evidence = state.basins[index].evidence
        assert evidence
        runs = len(evidence.estimates)
        if runs < _MAX_RUNS and (len(errors) > 1 or errors[0] > 0.7 * found.log_z_error):
            more = 2 * max(runs // 4, 2)
            return _with(state, index, integrated(posterior, state.basins, index, more, seed))
    if not lacks:
        return None
    counts = np.array([basin.draws.log_weights.shape[1] for basin in state.basins if basin.draws])
    index = int(np.argmax(found.within[:, worst] / counts))
    if N_CHAINS * counts[index] > _MOST * max(wanted, 300):
        draws = state.basins[index].draws
        assert draws
        refused = np.mean(np.isinf(draws.log_weights))
        cause = f" The posterior is zero at {refused:.0%} of them." if refused > 0.3 else ""
        raise Untrustworthy(
            f"{draws.log_weights.size} samples are worth only {found.effective[worst]:.0f} of "
            f"{posterior.names[worst]}.{cause}"
        )
    growth = np.clip(1.1 * wanted / found.effective[worst] - 1, 0.15, 3 if len(counts) == 1 else 1)
    more = int(np.ceil(growth * counts[index]))
    return _with(state, index, sampled(posterior, state.basins, index, more, seed))


def _mended(
    posterior: Posterior, state: State, index: int, found: Estimates, seed: list[int]
) -> State | None:
    """The next stage, if a basin's weights or chains are not sound."""
    basin = state.basins[index]
    assert basin.draws
    logs = basin.draws.log_weights.ravel()
    evenness, k = efficiency(logs[np.isfinite(logs)]), found.pareto_ks[index]
    if k > MAX_PARETO_K or evenness < _POOR:
        if basin.rounds >= _MAX_ROUNDS:
            raise Untrustworthy(
                f"after {basin.rounds} fits, a few samples{_name(state, index)} still have much of "
                f"the weight (Pareto's k is {k:.2f}, and the efficiency {evenness:.0%})."
            )
        return _with(state, index, replace(basin, agreement=0.0))
    if (r_hat := found.r_hats[index].max()) > MAX_R_HAT:
        axis = int(found.r_hats[index].argmax())
        if len(state.basins) < _MAX_BASINS and (other := hidden_peak(posterior, basin, axis)):
            log.info("The chains seldom cross to a further peak, so that gets its own.")
            rng = np.random.default_rng(seed)
            own, new = (founded(posterior, summit, rng) for summit in (basin.summit, other))
            return _unmeasured(replace(state, basins=[*_with(state, index, own).basins, new]))
        if basin.chains.thinning > 300:
            name = posterior.names[axis]
            raise Untrustworthy(
                f"the chains{_name(state, index)} do not mix in {name} (R̂ is {r_hat:.2f})."
            )
        slower = replace(basin.chains, thinning=3 * basin.chains.thinning)
        return _with(state, index, replace(basin, chains=slower, draws=None))
    return None


def _look_further(
    posterior: Posterior, state: State, found: Estimates, seed: list[int]
) -> State | None:
    """The next stage, if the surrogate misses a part of the posterior."""
    for index, basin in enumerate(state.basins):
        if not (far := missed(posterior, state.basins, index, found.log_z, [*seed, index])):
            continue
        if basin.rounds >= _MAX_ROUNDS:
            raise Untrustworthy(
                f"after {basin.rounds} fits, the polynomial{_name(state, index)} still misses a "
                "broad base or a long tail of the posterior."
            )
        log.info("The surrogate misses a part of the posterior far out, and is fitted again.")
        summit = posterior.workers.once(partial(polished, posterior, far.points[0]))
        basin = replace(basin, known=Evaluated.joined([basin.known, far]), agreement=0.0)
        return replace(_with(state, index, basin), waiting=[summit] if summit else [])
    return None
