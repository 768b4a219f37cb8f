"""The figures of the checks. They are drawn where Matplotlib takes no text for mathematics."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from ...inference.checks.chances import sigmas_of
from ...inference.checks.findings import NOTICEABLE, Check, Findings, Pulls

WIDTH = 10.0
_BLUE, _RED, _GREY = "#2a5d9f", "#c0392b", "0.6"
_MOST_LABELS = 70  # along the width


def _short(text: str, most: int = 32) -> str:
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-most // 2 + 1 :]}"


def _figure(height: float) -> Figure:
    return Figure((WIDTH, height), layout="constrained")


def _label_below(axes: Any, places: Sequence[float], labels: Sequence[str]) -> float:
    """Returns the inches that they take."""
    every, texts = -(-len(labels) // _MOST_LABELS), list(map(_short, labels))
    longest, size = max(map(len, texts)), 9 if len(labels) < 40 else 7
    is_upright = longest * len(texts) > 105
    axes.set_xticks(places[::every], texts[::every], rotation=90 * is_upright, fontsize=size)
    return longest * size / 120 if is_upright else 0.15


def _refit_label(check: Check) -> str:
    return _short(
        f"without {check.name}" if check.kind == "split" else f"{check.kind}: {check.name}"
    )


def overview_figure(findings: Findings) -> Figure:
    """The significance of every test, in a row for each kind."""
    tests, limit = findings.tests, sigmas_of(np.log(findings.threshold))
    kinds = list(dict.fromkeys(check.kind for check in findings.checks if check.chance))
    figure = _figure(0.9 + 0.45 * len(kinds))
    axes = figure.add_subplot()
    end = min(max(sigmas_of(tests[0].log_p), limit), 4 * limit)
    for row, kind in enumerate(kinds):
        own = [check for check in tests if check.kind == kind]
        sigmas = np.minimum([sigmas_of(check.log_p) for check in own], end)
        heights = row + 0.2 * np.sin(2.4 * np.arange(len(own)))
        axes.scatter(sigmas, heights, 22, np.where(sigmas > limit, _RED, _BLUE), alpha=0.7, lw=0)
        axes.annotate(
            _short(own[0].name),
            (sigmas[0], row),
            (7, 0),
            textcoords="offset points",
            va="center",
            fontsize=9,
            bbox={"color": "white", "alpha": 0.8, "pad": 1},
        )
    axes.axvline(limit, color=_RED, linestyle="--", linewidth=1, zorder=0)
    axes.set(xlim=(-0.02 * end, 1.35 * end), ylim=(len(kinds) - 0.5, -0.5))
    axes.set_yticks(range(len(kinds)), kinds)
    beyond = f" Any beyond {end:.0f} σ is drawn there." if end == 4 * limit else ""
    axes.set_xlabel(f"Significance in σ. Tests to the right of the line fail.{beyond}")
    return figure


def pulls_figure(pulls: Pulls) -> Figure:
    figure = _figure(1)
    axes = figure.add_subplot()
    values = np.concatenate([own for _, own in pulls.groups])
    ends = np.cumsum([0, *(len(own) for _, own in pulls.groups)]) - 0.5
    for start, stop in zip(ends[1::2], ends[2::2], strict=False):
        axes.axvspan(start, stop, color="0.94", linewidth=0)
    for level in (-2, 0, 2):
        axes.axhline(level, color=_GREY, linewidth=0.7, linestyle=":" if level else "-")
    size = np.clip(2500 / len(values), 4, 22)
    axes.scatter(range(len(values)), values, size, np.where(abs(values) > 3, _RED, _BLUE), lw=0)
    reach = max(3.5, 1.1 * np.abs(values).max())
    axes.set(xlim=ends[[0, -1]], ylim=(-reach, reach), ylabel="residual / σ")
    axes.set_title(_short(pulls.title, 100), fontsize=11, loc="left")
    centres = (ends[1:] + ends[:-1]) / 2
    figure.set_figheight(2 + _label_below(axes, centres, [name for name, _ in pulls.groups]))
    return figure


def all_shifts_figure(names: Sequence[str], checks: Sequence[Check]) -> Figure:
    """A row for each refit, and a column for each parameter."""
    values = np.full((len(checks), len(names)), np.nan)
    is_loose = np.zeros(values.shape, bool)
    for row, check in enumerate(checks):
        for name, shift in check.shifts.items():
            value = shift.in_expected if check.kind == "split" else shift.in_sigmas
            values[row, names.index(name)] = np.nan if value is None else value
            is_loose[row, names.index(name)] = shift.loose
    figure = _figure(1)
    axes, colours = figure.add_subplot(), colormaps["RdBu_r"].with_extremes(bad="0.85")
    image = axes.imshow(values, cmap=colours, vmin=-4, vmax=4, aspect="auto")
    for (row, column), value in np.ndenumerate(values):
        style: Any = {
            "ha": "center",
            "va": "center",
            "color": "white" if abs(value) > 2.5 else "black",
        }
        if np.isfinite(value) and len(names) <= 18:
            text = f"{value:+z.1f}" if abs(value) < 100 else f"{value:+.0f}"
            axes.text(column, row, f"({text})" if is_loose[row, column] else text, size=8, **style)
        elif np.isfinite(value) and is_loose[row, column]:
            axes.text(column, row, "·", size=8, **style)
    n_splits = sum(check.kind == "split" for check in checks)
    if 0 < n_splits < len(checks):
        axes.axhline(n_splits - 0.5, color="black", linewidth=1.2)
    axes.set_yticks(range(len(checks)), list(map(_refit_label, checks)), fontsize=9)
    axes.set_xticks(range(len(names)), list(map(_short, names)))
    longest, size = max(len(_short(name)) for name in names), min(9, 520 / len(names))
    is_upright = longest * len(names) > 85
    axes.tick_params("x", labelsize=size, rotation=90 * is_upright)
    figure.colorbar(image, extend="both", pad=0.01, label="shift", fraction=0.03)
    figure.set_figheight(0.7 + 0.27 * max(len(checks), 3) + is_upright * longest * size / 120)
    return figure


def whiskers_figure(findings: Findings, names: Sequence[str], checks: Sequence[Check]) -> Figure:
    """Some parameters in every refit, over the run's own 1 σ."""
    figure = _figure(0.9 + 0.25 * len(checks))
    panels = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
    for axes, name in zip(panels, names, strict=True):
        best, sigma = findings.best[name]
        axes.axvspan(best - sigma, best + sigma, color="0.9", linewidth=0)
        axes.axvline(best, color=_GREY, linewidth=0.8)
        for row, check in enumerate(checks):
            if shift := check.shifts.get(name):
                colour = _GREY if shift.loose else _BLUE
                axes.errorbar(shift.best, row, xerr=shift.sigma, fmt="o", ms=4, color=colour)
        axes.set_xlabel(_short(name))
        axes.locator_params("x", nbins=4)
    panels[0].set_yticks(range(len(checks)), list(map(_refit_label, checks)), fontsize=9)
    panels[0].set_ylim(len(checks) - 0.5, -0.5)
    return figure


def shifts_figure(check: Check) -> Figure:
    figure = _figure(1)
    axes, shifts = figure.add_subplot(), list(check.shifts.values())
    sizes = np.array([shift.in_sigmas for shift in shifts])
    colours = [
        _GREY if x.loose else _RED if abs(x.in_sigmas) > NOTICEABLE else _BLUE for x in shifts
    ]
    axes.axhspan(-NOTICEABLE, NOTICEABLE, color="0.94", linewidth=0)
    axes.axhline(0, color=_GREY, linewidth=0.7)
    axes.vlines(range(len(sizes)), 0, sizes, colours)
    axes.scatter(range(len(sizes)), sizes, 22, colours, zorder=3)
    reach = max(2 * NOTICEABLE, 1.15 * np.abs(sizes).max())
    axes.set(xlim=(-0.6, len(sizes) - 0.4), ylim=(-reach, reach), ylabel="shift / σ")
    axes.set_title(_refit_label(check), fontsize=11, loc="left")
    figure.set_figheight(2 + _label_below(axes, range(len(sizes)), list(check.shifts)))
    return figure
