"""Several covariances of one data vector beside a reference, and the table that sums them up."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..common import Array, markdown_table
from ..covariance import Spectrum
from .comparison import Reference, parameter_errors

GOOD_ENOUGH = 0.05  # on σ


@dataclass(frozen=True, eq=False)
class Validation:
    reference: Reference
    matrices: Mapping[str, Array]
    n_sims: Mapping[str, int | None]
    """Behind those of the matrices, or the reference, that are simulated."""
    spectra: Sequence[tuple[Spectrum, Array]]
    """Each with the places of its points."""
    ells: Array
    parameters: Sequence[str]
    derivatives: Array
    priors: Array

    @cached_property
    def kinds(self) -> dict[str, list[Array]]:
        """The spectra's points by kind: 00, 0E, 0B, EE, EB and BB, where 0 is any spin-0 field."""
        kinds: dict[str, list[Array]] = {}
        for spectrum, points in self.spectra:
            kinds.setdefault("".join(sorted(spectrum.component, key="0EB".index)), []).append(
                points
            )
        return kinds

    @cached_property
    def groups(self) -> dict[str, Array]:
        """The points of each kind; of all but the B modes, if there are any; and of all."""
        groups = {kind: np.concatenate(points) for kind, points in self.kinds.items()}
        without_b = [points for kind, points in groups.items() if "B" not in kind]
        if 0 < len(without_b) < len(groups):
            groups["no B"] = np.concatenate(without_b)
        return groups | {"all": np.arange(len(self.ells))}

    def table(self) -> str:
        """In Markdown."""
        reference = self.reference
        count = "" if reference.residuals is None else f"{len(reference.residuals)} "
        header = ["method", "spectra", "σ rms", "σ worst", "within 5% from ℓ", "mean χ²/N"]
        noise = ", ".join(f"{k} {_rms(reference.noise[p]):.2%}" for k, p in self.groups.items())
        parts = [
            f"Reference: {count}{reference.name}. Its own rms noise on σ: {noise}.",
            markdown_table(header, [row for method in self.matrices for row in self._rows(method)]),
            "Errors within twice the reference's noise of 5% count as within 5%. "
            "Not PD: the matrix of these points is not positive definite.",
        ]
        if self.parameters:
            parts += self._parameter_table()
        return "\n\n".join(parts) + "\n"

    def _rows(self, method: str) -> Iterator[list[str]]:
        error = self.reference.sigma_error(self.matrices[method])
        failing = np.abs(error) > GOOD_ENOUGH + 2 * self.reference.noise
        for kind, points in self.groups.items():
            ells = self.ells[points]
            above = ells[ells > ells[failing[points]].max(initial=-1)]
            start = (
                "all" if len(above) == len(ells) else f"{above.min():g}" if len(above) else "none"
            )
            chi2 = self.reference.chi2(self.matrices[method], points)
            worst = error[points][np.abs(error[points]).argmax()]
            mean = "not PD" if chi2 is None else f"{chi2.mean() / len(points):.3f}"
            yield [method, kind, f"{_rms(error[points]):.1%}", f"{worst:+.1%}", start, mean]

    def _parameter_table(self) -> list[str]:
        """From the points without B modes, which carry the information."""
        reference, points = self.reference, self.groups.get("no B", self.groups["all"])

        def errors(name: str, matrix: Array) -> Array | None:
            count = self.n_sims.get(name)
            return parameter_errors(matrix, count, points, self.derivatives, self.priors)

        truth = errors(reference.name, reference.matrix)
        if truth is None:
            return [
                "Parameter errors need an invertible reference: over "
                f"{len(points) + 2} simulations."
            ]
        rows = [[reference.name, *(f"{sigma:.4g}" for sigma in truth)]]
        for method, matrix in self.matrices.items():
            found = errors(method, matrix)
            shifts = (
                ["not PD"] * len(truth)
                if found is None
                else [f"{x:+.2%}" for x in found / truth - 1]
            )
            rows.append([method, *shifts])
        caption = (
            "Fisher errors of the parameters without B modes, and how each method shifts them."
        )
        if reference.residuals is not None:
            noise = 1 / np.sqrt(2 * (len(reference.residuals) - len(points)))
            caption += f" The reference has the Hartlap factor, and a noise of {noise:.2%}."
        return [
            caption,
            markdown_table(["method", *(f"σ({name})" for name in self.parameters)], rows),
        ]


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
