"""`pclcov simulate`."""

from argparse import Namespace

from ..analysis.mock_catalogs import save_catalogs
from ..analysis.simulated import save_maps, simulate
from ..analysis.templates import require_pixels
from ..common import InputError, log, warn_unused
from .loading import load_analysis, load_info

_ROWS = 1_000_000


def run(args: Namespace) -> None:
    fiducial = load_analysis(
        load_info(args.run), args.likelihood, simulation_options(args)
    ).fiducial
    survey, rows = fiducial.survey, args.rows or _ROWS
    count = args.n or survey.options.covariance.n_sims or (1 if args.save_maps else None)
    if count is None and not args.save_catalogs:
        raise InputError("-n: say how many simulations, here or with covariance.n_sims.")
    for option, folder in (
        ("--save-maps", args.save_maps),
        ("--save-catalogs", args.save_catalogs),
    ):
        if folder and not args.force and any(folder.glob("*.fits")):
            raise InputError(
                f"{option}: '{folder}' holds FITS files already. Rename, or add --force."
            )
        if folder:
            require_pixels(survey, option)
    if args.rows and not args.save_catalogs:
        warn_unused([("--rows", "it is for --save-catalogs")])
    if count:
        stored = simulate(fiducial, count)
        held = survey.workers.once(lambda: len(stored.indices))
        log.info("%s holds %d simulations.", stored.folder, held)
    if args.save_maps:
        survey.workers.once(lambda: save_maps(fiducial, stored, args.index, args.save_maps))
        log.info("Wrote the maps of realization %d to %s.", args.index, args.save_maps)
    if args.save_catalogs:
        _ = fiducial.signal  # which takes all processes
        survey.workers.once(lambda: save_catalogs(fiducial, args.index, rows, args.save_catalogs))
        log.info("Wrote the catalogues of realization %d to %s.", args.index, args.save_catalogs)


def simulation_options(args: Namespace) -> dict[str, dict[str, object]]:
    """The options that the command line replaces."""
    return {
        "simulations": {
            "folder": args.simulations and str(args.simulations.absolute()),
            "contaminants": args.contaminants or None,
        },
        "covariance": {"seed": args.seed},
    }
