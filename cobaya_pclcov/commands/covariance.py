"""`pclcov covariance`."""

from argparse import Namespace
from pathlib import Path

from ..common import InputError, log
from ..io.spectra.sacc_writer import check_names, check_replaceable
from ..logs import merged_warnings
from .loading import load_analysis, load_info


@merged_warnings()
def run(args: Namespace) -> None:
    analysis = load_analysis(load_info(args.run), args.likelihood)
    path = args.output or Path(f"{args.run.stem}.fits")
    options = analysis.survey.options
    inputs = [*options.files, options.blind.path] if options.blind else options.files
    if any(path.exists() and path.samefile(file) for file in inputs):
        raise InputError(f"-o: '{path}' is an input of this run. Choose another name.")
    if not args.force:
        check_replaceable(path)
    check_names(path, analysis.survey.tracers)
    analysis.write_sacc(path)
    kind = "blinded points" if analysis.is_blinded else "points"
    log.info("Wrote %d %s and their covariance to %s.", len(analysis.selection), kind, path)
    try:
        _ = analysis.whitening
        if analysis.survey.options.data == "maps":
            analysis.report_misfit()
    except InputError as fault:
        log.warning("A fit will not accept this file as it is. %s", fault)
