"""`pclcov simulate`."""

from argparse import Namespace

from ..analysis.simulated import save_maps, simulate
from ..common import InputError, log
from .loading import load_analysis, load_info


def run(args: Namespace) -> None:
    fiducial = load_analysis(
        load_info(args.run), args.likelihood, simulation_options(args)
    ).fiducial
    count = args.n or fiducial.survey.options.covariance.n_sims or (1 if args.save_maps else None)
    if count is None:
        raise InputError("-n: say how many simulations, here or with covariance.n_sims.")
    if args.save_maps and not args.force and any(args.save_maps.glob("*.fits")):
        raise InputError(
            f"--save-maps: '{args.save_maps}' holds maps already. Rename, or add --force."
        )
    stored = simulate(fiducial, count)
    log.info(
        "%s holds %d simulations.",
        stored.folder,
        fiducial.survey.workers.once(lambda: len(stored.indices)),
    )
    if args.save_maps:
        fiducial.survey.workers.once(
            lambda: save_maps(fiducial, stored, args.index, args.save_maps)
        )
        log.info("Wrote the maps of realization %d to %s.", args.index, args.save_maps)


def simulation_options(args: Namespace) -> dict[str, dict[str, object]]:
    """The options that the command line replaces."""
    return {
        "simulations": {
            "folder": args.simulations and str(args.simulations.absolute()),
            "contaminants": args.contaminants or None,
        },
        "covariance": {"seed": args.seed},
    }
