"""`pclcov check`."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from ..analysis.blinding import NOTICE
from ..common import InputError, log, markdown_table
from ..components.posterior import our_likelihoods
from ..inference.checks.findings import KINDS, Check, Findings, Untested
from ..io.cache import collected_warnings
from ..io.files import atomic_write
from ..io.reports import CHECKS, strict, write_report
from ..plots.checks.page import GENERATOR, page
from ..plots.checks.wording import HEADER, cells, reasons
from .checks import consistency, null_tests, robustness
from .checks.fitted import FittedRun, with_s8
from .fit import check_is_report, model_of
from .loading import likelihoods_in, load_info

_PAGE = "report.html"
_ROWS = 3  # of each kind of test, in the printed table


def run(args: Namespace) -> None:
    info = load_info(args.run)
    likelihoods_in(info)
    folder = args.output or Path(f"{args.run.stem}_checks")
    _check_folder(folder, force=args.force)
    with collected_warnings() as of_files:
        variants = robustness.read_variants(args.run, info, args.variant)
    templates = [null_tests.parse_template(text) for text in dict.fromkeys(args.template)]
    with collected_warnings() as warnings, model_of(with_s8(info)) as model:
        analyses = [like.own_analysis() for like in our_likelihoods(model).values()]
        null_tests.check_tracers(templates, analyses)
        fitted = FittedRun.of(model, args.starts, args.seed)
        for doubt in fitted.doubts:
            log.warning("%s", doubt)
        known = [*of_files, *warnings]
        findings = findings_of(fitted, templates, variants, args.starts, args.seed, known)
    if fitted.posterior.workers.is_root:
        blinding = {key: fitted.report[key] for key in ("blinded", "blinding")}
        write_report(folder / CHECKS, strict(findings.report()) | blinding)
        with atomic_write(folder / _PAGE) as temporary:
            temporary.write_text(page(findings, args.run.name), encoding="utf-8")
        print(_text(findings))
        log.info("Wrote %s and %s.", folder / _PAGE, folder / CHECKS)


def findings_of(
    fitted: FittedRun,
    templates: Sequence[null_tests.TemplateOption],
    variants: Sequence[robustness.Variant],
    starts: int | None,
    seed: int,
    warnings: Sequence[str] = (),
) -> Findings:
    """All processes call this together. The checks that read further input come first.

    `warnings` are those that the run has given so far.
    """
    with collected_warnings() as of_templates:
        results = list(null_tests.templates(fitted, templates))
    of_variants = []
    for variant in variants:
        with collected_warnings() as own:
            results.append(robustness.variant(fitted, variant, starts, seed))
        of_variants += [f"Variant {variant.name}: {text}" for text in own if text not in warnings]
    with collected_warnings() as of_rest:
        results += [
            *consistency.goodness_of_fit(fitted),
            *null_tests.b_modes(fitted),
            *consistency.splits(fitted, seed),
            *robustness.covariance(fitted),
        ]
    if not variants:
        results.append(Untested("variant", "any", "No --variant FILE.yaml is given."))
    results.sort(key=lambda result: KINDS.index(result.kind))
    return Findings(
        [result for result in results if isinstance(result, Check)],
        [result for result in results if isinstance(result, Untested)],
        fitted.best_with_sigmas,
        warnings=list(dict.fromkeys([*warnings, *of_templates, *of_rest, *of_variants])),
        notice=NOTICE if fitted.report["blinded"] else "",
    )


def _check_folder(folder: Path, *, force: bool) -> None:
    if not next(path for path in (folder, *folder.absolute().parents) if path.exists()).is_dir():
        raise InputError(f"-o: '{folder}' is a file, or lies under one. Name a folder.")
    if not force:
        check_is_report(folder / CHECKS)
        if (path := folder / _PAGE).exists() and GENERATOR.encode() not in path.read_bytes():
            raise InputError(
                f"-o: '{path}' exists, and pclcov did not write it. Rename, or add --force."
            )


def _text(findings: Findings) -> str:
    rows = []
    for kind in KINDS:
        checks = findings.of_kind(kind)
        shown = checks if kind == "variant" else checks[:_ROWS]
        rows += [[kind, *cells(findings, check)] for check in shown]
        if rest := checks[len(shown) :]:
            failed = sum(findings.status(check) == "failed" for check in rest)
            rows.append([kind, f"{len(rest)} more", "", "", f"{failed or 'none'} failed"])
    notes = [f"{x.kind}, {x.name}: {x.note}" for x in findings.checks if x.note]
    untested = [f"Not tested ({kind}): {names}. {why}" for kind, names, why in reasons(findings)]
    table, verdict = markdown_table(["kind", *HEADER], rows), " ".join(findings.verdict())
    return "\n\n".join(filter(None, [table, "\n".join([*notes, *untested]), verdict]))
