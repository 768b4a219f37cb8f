"""The checks as one HTML file, with its figures inside."""

import base64
import io
import warnings
from collections.abc import Iterator, Sequence
from html import escape

from matplotlib import style
from matplotlib.figure import Figure

from ... import __version__
from ...inference.checks.findings import KINDS, Check, Findings
from . import figures
from .wording import HEADER, cells, reasons

GENERATOR = '<meta name="generator" content="pclcov check">'
_LEADING = ("S8", "omegam", "sigma8")
_ROWS = 8  # of a table, before the rest is folded away
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 1000px;
  margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h1 { font-size: 1.5em; margin: 0 } h2 { margin: 1.8em 0 .2em; border-bottom: 1px solid #ccc }
header { padding: .8em 1.2em; border-left: 6px solid #888; background: #f3f3f3 }
header.passed { border-color: #27803b; background: #eef7f0 }
header.failed { border-color: #c0392b; background: #fbeeec }
p { margin: .4em 0 } small, footer { color: #555 } footer { margin-top: 3em }
img { width: 100%; margin-top: 1em }
table { border-collapse: collapse; width: 100%; margin: .5em 0 1em; table-layout: fixed }
th, td { text-align: left; vertical-align: top; padding: .15em .6em; border-bottom: 1px solid #eee }
tr > :nth-child(-n + 2) { width: 38% } summary { cursor: pointer; color: #2a5d9f }
tr.failed { color: #b02a1c; font-weight: 600 } tr.moved { color: #925c00; font-weight: 600 }
"""
_SECTIONS = {
    "fit": (
        "Goodness of fit",
        "χ² at the best fit, for the points less the parameters that they constrain. Within each "
        "spectrum, ℓ rises to the right.",
    ),
    "b_modes": ("B modes", "They should be zero, once the model's leakage is subtracted."),
    "templates": (
        "Templates",
        "A tracer should not correlate with a map of systematics. The amplitude is the multiple of "
        "that map which the tracer holds.",
    ),
    "split": (
        "Splits",
        "The rest of the data should predict each part: all its points, the parameters that it "
        "prefers, and its amplitude or tilt, which is a fraction of the model. The points in a "
        "figure share the error of the prediction, so they may move together.",
    ),
    "covariance": ("Covariance", "How far the fit moves when the covariance is made again there."),
    "variant": ("Variants", "How far the fit moves with other choices, in the run's σ."),
}
_SHIFTS = (
    "For a part that is left out, the shift is in units of the scatter that is expected of nested "
    "data. For the covariance and the variants it is in the run's σ. Brackets, dots or grey "
    "whiskers mark shifts that are no reliable test, since they meet the ends of flat priors or "
    "follow a curved degeneracy. A cell is grey if the parameter is not in that fit, or hardly "
    "depends on that part."
)


def page(findings: Findings, title: str) -> str:
    # Names come from the user's files: they may hold dollars, or letters that the font lacks.
    with style.context(["default", {"text.parse_math": False}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        body = "\n".join(_body(findings, title))
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">{GENERATOR}\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>Checks of {escape(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body>\n{body}\n</body></html>\n"
    )


def _body(findings: Findings, title: str) -> Iterator[str]:
    headline, *sentences = findings.verdict()
    outcome = "failed" if findings.failures else "passed" if findings.tests else ""
    yield f'<header class="{outcome}"><h1>{escape(headline)}</h1>'
    yield from map(_paragraph, sentences)
    yield f"<small>Checks of {escape(title)}</small></header>"
    if findings.tests:
        yield _image(figures.overview_figure(findings), "The significance of every test")
    if findings.untested:
        yield "<h2>Not tested</h2><ul>"
        for kind, listing, reason in reasons(findings):
            yield f"<li><b>{_SECTIONS[kind][0]}</b> ({escape(listing)}). {escape(reason)}</li>"
        yield "</ul>"
    if findings.warnings:
        items = "".join(f"<li>{escape(text)}</li>" for text in findings.warnings)
        yield f"<h2>Warnings</h2><ul>{items}</ul>"
    if refits := [check for check in findings.checks if check.shifts]:
        names = [name for name, (_, sigma) in findings.best.items() if sigma > 0]
        yield f"<h2>Parameter shifts</h2>{_paragraph(_SHIFTS)}"
        yield _image(figures.all_shifts_figure(names, refits), "The shifts of all parameters")
        leading = sorted(names, key=lambda name: [name != x for x in _LEADING])[:3]
        yield _image(figures.whiskers_figure(findings, leading, refits), "Each fit, with its error")
    for kind in KINDS:
        if checks := findings.of_kind(kind):
            yield f"<h2>{_SECTIONS[kind][0]}</h2>{_paragraph(_SECTIONS[kind][1])}"
            yield from _section(findings, checks)
    yield f"<footer>Written by cobaya_pclcov {escape(__version__)}.</footer>"


def _section(findings: Findings, checks: Sequence[Check]) -> Iterator[str]:
    """Each figure, with the table of the checks that share it."""
    for shared in dict.fromkeys(check.pulls or check for check in checks):
        own = [check for check in checks if shared in (check.pulls, check)]
        if not isinstance(shared, Check):
            yield _image(figures.pulls_figure(shared), shared.title)
        elif shared.shifts:
            yield _image(figures.shifts_figure(shared), shared.name)
        yield f"<table><tr>{''.join(f'<th>{word}</th>' for word in HEADER)}</tr>"
        yield from (_row(findings, check) for check in own[:_ROWS])
        yield "</table>"
        if rest := own[_ROWS:]:
            failed = sum(findings.status(check) == "failed" for check in rest)
            yield f"<details><summary>{len(rest)} more; {failed or 'none'} failed</summary>"
            yield f"<table>{''.join(_row(findings, check) for check in rest)}</table></details>"


def _row(findings: Findings, check: Check) -> str:
    name, found, p, status = map(escape, cells(findings, check))
    note = f"<br><small>{escape(check.note)}</small>" if check.note else ""
    return (
        f'<tr class="{status}"><td>{name}</td><td>{found}{note}</td><td>{p}</td>'
        f"<td>{status}</td></tr>"
    )


def _paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _image(figure: Figure, description: str) -> str:
    figure.savefig(png := io.BytesIO(), format="png", dpi=130, metadata={"Software": None})
    content = base64.b64encode(png.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{content}">'
