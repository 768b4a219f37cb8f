"""The `pclcov` command."""

import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from . import __version__
from .common import InputError
from .logs import with_detail
from .options.sizes import MOST_REPEATS
from .parallel.resources import out_of_memory


def _count(text: str, least: int = 1, most: int = MOST_REPEATS) -> int:
    if not text.isdecimal() or not least <= int(text) <= most:
        raise ArgumentTypeError(
            f"expected a whole number from {least} to {most:.3g}, but found '{text}'"
        )
    return int(text)


def _tolerance(text: str) -> float:
    with suppress(ValueError):
        if 0 <= float(text) <= 1e30:
            return float(text)
    raise ArgumentTypeError(f"expected a small number from 0, such as 0.01, but found '{text}'")


def _limit(text: str) -> float:
    with suppress(ValueError):
        if float(text) > 0:
            return float(text)
    raise ArgumentTypeError(f"expected a number above 0, or inf, but found '{text}'")


def _parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="pclcov", description="Tools around the likelihood cobaya_pclcov.PseudoCl."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str, *, reads_run: bool = True) -> ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if reads_run:
            sub.add_argument("run", type=Path, metavar="RUN.yaml")
            sub.add_argument(
                "--likelihood", metavar="NAME", help="which one, if the run has several"
            )
        return sub

    example = command("example", "write an example YAML file into this folder", reads_run=False)
    example.add_argument("name", nargs="?", help="without it, list the examples")

    covariance = command("covariance", "write the data, windows and covariance as a SACC file")
    covariance.add_argument(
        "-o", "--output", type=Path, help=".fits, .fits.gz or .hdf5; default RUN.fits"
    )

    simulate = command("simulate", "make or extend a set of Gaussian simulations")
    simulate.add_argument(
        "-o",
        "--output",
        dest="simulations",
        type=Path,
        metavar="FOLDER",
        help="replaces simulations.folder",
    )
    simulate.add_argument(
        "--save-maps", type=Path, metavar="FOLDER", help="also write one realization's maps"
    )
    simulate.add_argument(
        "--save-catalogs", type=Path, metavar="FOLDER", help="write one as mock catalogues"
    )
    simulate.add_argument(
        "--rows",
        type=lambda text: _count(text, 1, 10**15),
        help="of each catalogue; default 1000000",
    )
    simulate.add_argument(
        "--index",
        type=lambda text: _count(text, 0, 2**63 - 1),
        default=0,
        help="of that realization",
    )

    validate = command("validate", "compare covariance methods with simulations or with exact")
    methods = ("auto", "exact", "corrected", "nka", "inka", "spin0", "knox", "simulations", "file")
    validate.add_argument(
        "--methods", nargs="+", choices=methods, help="default: the approximate ones and the run's"
    )
    validate.add_argument("--reference", choices=("simulations", "exact"), default="simulations")
    validate.add_argument("--tolerance", type=_tolerance, help="replaces covariance.tolerance")
    validate.add_argument(
        "--simulations", type=Path, metavar="FOLDER", help="replaces simulations.folder"
    )
    validate.add_argument(
        "-o", "--output", type=Path, metavar="FOLDER", help="default RUN_validation"
    )

    fit = command("fit", "find the best fit, its Fisher errors and its p-value", reads_run=False)
    fit.add_argument("run", type=Path, metavar="RUN.yaml")
    fit.add_argument(
        "-o", "--output", type=Path, metavar="FILE.json", help="default OUTPUT.fit.json"
    )

    check = command("check", "test the fit, B modes, splits and variants", reads_run=False)
    check.add_argument("run", type=Path, metavar="RUN.yaml")
    check.add_argument("-o", "--output", type=Path, metavar="FOLDER", help="default RUN_checks")
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    check.add_argument(
        "--variant", type=Path, metavar="FILE.yaml", help="laid over the run", **several
    )
    check.add_argument(
        "--template", metavar="TRACER=FILE", help="a map, or E1,E2 for shear", **several
    )
    for sub in (fit, check):
        sub.add_argument(
            "--starts",
            type=lambda text: _count(text, 1, 10**4),
            help="of the search; default 8 to 64",
        )
        sub.add_argument(
            "--seed", type=lambda text: _count(text, 0, 2**128), default=0, help="of those"
        )

    cuts = command("cuts", "choose scale cuts that keep a contaminant from biasing the fit")
    cuts.add_argument(
        "--contaminant",
        type=Path,
        required=True,
        metavar="FILE.yaml",
        help="the changes to the run that give the contaminated model",
    )
    cuts.add_argument("--chi2", type=_limit, default=1.0, help="the most Δχ²; default 1")
    cuts.add_argument(
        "--bias", type=_limit, default=0.3, help="the most, in σ; default 0.3, or inf"
    )
    cuts.add_argument(
        "--parameters", nargs="+", metavar="NAME", help="whose bias is limited; default S8 omegam"
    )

    plot = command("plot", "draw the masks, n(z), fit, correlations and contours")
    plot.add_argument("-o", "--output", type=Path, metavar="FOLDER", help="default RUN_plots")

    summary = command("summary", "print a run's constraints, best χ² and convergence")
    summary.add_argument(
        "-n",
        type=lambda text: _count(text, 0),
        default=30,
        help="samples to evaluate without interpolation; default 30",
    )

    for sub in (plot, summary):
        sub.add_argument("--chains", metavar="PREFIX", help="default: the run's `output`")
    for sub in (simulate, validate):
        sub.add_argument(
            "-n", type=_count, help="the number of simulations; default covariance.n_sims"
        )
        sub.add_argument(
            "--seed", type=lambda text: _count(text, 0, 2**128), help="replaces covariance.seed"
        )
        sub.add_argument(
            "--contaminants", action="store_true", help="add and deproject 200 templates"
        )
    for sub in (example, covariance, simulate, fit, check):
        sub.add_argument("-f", "--force", action="store_true", help="replace existing files")
    for sub in commands.choices.values():
        if sub is not example:
            sub.add_argument("--debug", action="store_true", help="log every detail")
    return parser


def _wants_detail(args: Namespace) -> bool:
    if args.command == "example":
        return False
    from .commands.loading import read_input

    return args.debug or read_input(args.run).get("debug") is True


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    reported: tuple[type[Exception], ...] = ()
    if args.command != "example":
        from cobaya.log import LoggedError, logger_setup

        logger_setup()
        reported = (LoggedError,)
    try:
        with with_detail() if _wants_detail(args) else nullcontext():
            import_module(f"{__package__}.commands.{args.command}").run(args)
    except (InputError, OSError) as error:
        print(f"pclcov: error: {error}", file=sys.stderr)
        return 1
    except MemoryError as error:
        print(f"pclcov: error: {out_of_memory(error)}", file=sys.stderr)
        return 1
    except reported:  # Cobaya has logged the cause
        return 1
    except KeyboardInterrupt:
        print(
            "pclcov: interrupted. The same command resumes simulations and probes.", file=sys.stderr
        )
        return 130
    return 0
