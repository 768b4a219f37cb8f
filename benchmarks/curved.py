"""The paper's covariance at nside 512, from masks to matrix, beside NaMaster."""

from functools import cache

import numpy as np
from common import (
    arguments,
    difference,
    has_namaster,
    load,
    measure,
    our_covariance,
    paper_info,
    prepare,
    timed,
    with_noise,
)


def namaster(path):
    """The 55 E-mode blocks, with one covariance workspace per distinct set of masks."""
    import pymaster as nmt

    ours, signal, spectra = load(path)
    ells, n_bands = ours.geometry.ells, len(ours.bands)
    masks = {field.mask_digest: field.mask for field in ours.fields.values()}
    bins = nmt.NmtBin(bpws=ours.bands.index(ells), ells=ells, lmax=ells[-1])

    @cache
    def field(mask, spin):
        return nmt.NmtField(masks[mask], None, spin=spin)

    @cache
    def coupling(a, b):
        fields = (field(ours.fields[n].mask_digest, ours.fields[n].spin) for n in (a, b))
        return nmt.NmtWorkspace.from_fields(*fields, bins)

    @cache
    def coefficients(*four):
        return nmt.NmtCovarianceWorkspace.from_fields(*(field(m, 0) for m in four), all_spins=True)

    @cache
    def block(first, second):
        digests = [[ours.fields[name].mask_digest for name in pair] for pair in (first, second)]
        if (digests[0], first) > (digests[1], second):
            return block(second, first).T
        (a, b), (c, d) = first, second
        power = [with_noise(ours, signal, *pair) for pair in ((a, c), (a, d), (b, c), (b, d))]
        matrix = coefficients(*digests[0], *digests[1]).gaussian_covariance(
            *power,
            coupling(a, b),
            coupling(c, d),
            spins=[ours.fields[n].spin for n in (a, b, c, d)],
        )
        return matrix[:: len(matrix) // n_bands, :: matrix.shape[1] // n_bands]

    return timed(lambda: np.block([[block(p.pair, q.pair) for q in spectra] for p in spectra]))


def main():
    masks = arguments(__doc__).masks
    (matrix, seconds, _), memory = measure(our_covariance, prepare(paper_info(masks)))
    print(f"Δℓ = 3, {len(matrix)} points: {seconds:.1f} s, {memory:.2f} GB")
    path = prepare(paper_info(masks, bandpowers={"lmin": 2, "width": 30}, scale_cuts=None))
    reference = None
    if has_namaster():
        (reference, peer), memory = measure(namaster, path)
        print(f"Δℓ = 30, NaMaster: {peer:.0f} s, {memory:.2f} GB")
    for method, iterations in (("nka", 3), ("nka", 0), ("corrected", 0)):
        runs = [measure(our_covariance, path, method, iterations) for _ in range(3)]
        (matrix, seconds, transforms), memory = sorted(runs, key=lambda run: run[0][1])[1]
        line = f"Δℓ = 30, {method}, mask_iterations {iterations}: {seconds:.2f} s "
        line += f"({transforms / seconds:.0%} in transforms), {memory:.2f} GB"
        if reference is not None:
            line += (
                f"; {peer / seconds:.0f}× faster, differs by {difference(matrix, reference):.1e}"
            )
        print(line)


if __name__ == "__main__":
    main()
