"""The covariance on the paper's HSC mask, from mask to matrix, beside NaMaster."""

from pathlib import Path

import numpy as np
import yaml
from common import (
    LIKELIHOOD,
    arguments,
    difference,
    has_namaster,
    load,
    measure,
    our_covariance,
    prepare,
    timed,
    with_noise,
)

from cobaya_pclcov.covariance import Spectrum


def namaster(path):
    """The block of the density alone."""
    import pymaster as nmt

    ours, signal, _ = load(path)
    geometry, mask = ours.geometry, ours.fields["g1"].mask

    def compute():
        ly, lx = np.abs(np.multiply(geometry.shape, geometry.pixel_size))
        field = nmt.NmtFieldFlat(lx, ly, mask, [np.zeros_like(mask)])
        edges = ours.bands.edges - 1e-5  # or rounding errors would place the modes on an edge
        bins = nmt.NmtBinFlat(edges[:-1], edges[1:])
        coupling, coefficients = nmt.NmtWorkspaceFlat(), nmt.NmtCovarianceWorkspaceFlat()
        coupling.compute_coupling_matrix(field, field, bins)
        coefficients.compute_coupling_coefficients(field, field, bins)
        power = [with_noise(ours, signal, "g1", "g1")] * 4
        return coefficients.gaussian_covariance(0, 0, 0, 0, geometry.ells, *power, coupling)

    return timed(compute)


def main():
    masks = arguments(__doc__).masks
    info = yaml.safe_load((Path(__file__).parent / "accuracy" / "hsc.yaml").read_text())
    options = info["likelihood"][LIKELIHOOD]
    if masks:
        options["path"] = str(masks.absolute())
    else:
        del options["bandpowers"]["lmax"]
        for tracer in options["tracers"].values():
            tracer["mask"] = {"survey": "hsc"}
    path = prepare(info)
    for method in ("nka", "inka"):
        (matrix, seconds, _), memory = measure(our_covariance, path, method)
        print(f"{method} with B modes, {len(matrix)} points: {seconds:.1f} s, {memory:.2f} GB")
    (matrix, seconds, _), _ = measure(our_covariance, path, "nka", 3, [Spectrum("g1", "g1", "00")])
    print(f"Density alone: {seconds:.2f} s")
    if has_namaster():
        (reference, peer), _ = measure(namaster, path)
        print(
            f"NaMaster: {peer:.0f} s, {peer / seconds:.0f}× as long, differs by "
            f"{difference(matrix, reference):.1e}"
        )


if __name__ == "__main__":
    main()
