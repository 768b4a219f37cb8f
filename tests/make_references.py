"""Write tests/data/namaster_*.npz. Needs NaMaster 3 (pymaster); the tests do not.

Run as `python tests/make_references.py`.
"""

from functools import partial
from itertools import combinations_with_replacement
from pathlib import Path

import catalog_cases
import numpy as np
import pymaster as nmt
from cases import NOISE, SPINS, flat_case, make_maps, make_signal, sphere_case

PAIRS = list(combinations_with_replacement(SPINS, 2))
DATA = Path(__file__).parent / "data"


def vec(workspace, signal, a, b, noise=False):
    spectra = workspace.signal(signal, a, b)
    if noise and a == b:
        spectra = spectra + NOISE[a] * workspace.unit(a)
    return spectra.reshape(-1, spectra.shape[-1])


def by_component(matrix, n_bands):
    """NaMaster runs by band and then by component; we do the reverse."""
    rows, columns = matrix.shape[0] // n_bands, matrix.shape[1] // n_bands
    return matrix.reshape(n_bands, rows, n_bands, columns).transpose(1, 0, 3, 2)


def assemble(block, n_bands):
    rows = [[by_component(block(*p, *q), n_bands) for q in PAIRS] for p in PAIRS]
    return np.block([[b.reshape(len(b) * n_bands, -1) for b in row] for row in rows])


def sphere_reference(edges):
    ours = sphere_case(edges=edges)
    signal = make_signal(ours.geometry.ells, b_modes=True)
    fields = {n: nmt.NmtField(f.mask, None, spin=f.spin) for n, f in ours.fields.items()}
    ells = ours.geometry.ells
    bins = nmt.NmtBin(bpws=ours.bands.index(ells), ells=ells, lmax=ells[-1])
    spaces = {
        (a, b): nmt.NmtWorkspace.from_fields(fields[a], fields[b], bins)
        for a in SPINS
        for b in SPINS
    }

    def improved(a, b):
        noise = vec(ours, signal, a, b, noise=True) - vec(ours, signal, a, b)
        return (
            nmt.get_iNKA_cell(fields[a], fields[b], vec(ours, signal, a, b), spaces[a, b]) + noise
        )

    def block(power, a, b, c, d):
        space = nmt.NmtCovarianceWorkspace.from_fields(*(fields[n] for n in (a, b, c, d)))
        spectra = power(a, c), power(a, d), power(b, c), power(b, d)
        return space.gaussian_covariance(*spectra, spaces[a, b], spaces[c, d])

    n_bands = len(ours.bands)
    result = {
        "nka": assemble(partial(block, partial(vec, ours, signal, noise=True)), n_bands),
        "inka": assemble(partial(block, improved), n_bands),
    }
    maps, templates = make_maps(ours, 1, seed=1), make_maps(ours, 3, seed=2)
    cleaned = {
        n: nmt.NmtField(f.mask, maps[n][0], templates=None if n == "g2" else templates[n], n_iter=0)
        for n, f in ours.fields.items()
    }
    for a, b in PAIRS:
        space = spaces[a, b]
        unbinned = space.get_coupling_matrix().reshape(len(ells), space.wsp.ncls, len(ells), -1)
        inside = ours.band_means > 0
        result[f"matrix_{a}_{b}"] = np.einsum("ql,likj,pk->iqjp", ours.band_means, unbinned, inside)
        result[f"windows_{a}_{b}"] = space.get_bandpower_windows()
        bias = nmt.deprojection_bias(cleaned[a], cleaned[b], vec(ours, signal, a, b), n_iter=0)
        coupled = nmt.compute_coupled_cell(cleaned[a], cleaned[b])
        result[f"deprojected_{a}_{b}"] = space.decouple_cell(coupled, cl_bias=bias)
    return result


def flat_reference():
    ours = flat_case()
    geometry, edges = ours.geometry, ours.bands.edges
    signal = make_signal(geometry.ells, knee=300, b_modes=True)
    ly, lx = np.abs(np.multiply(geometry.shape, geometry.pixel_size))
    maps = make_maps(ours, 1, seed=1)
    fields = {
        n: nmt.NmtFieldFlat(lx, ly, f.mask, maps[n][0].reshape(-1, *geometry.shape))
        for n, f in ours.fields.items()
    }
    bins = nmt.NmtBinFlat(edges[:-1], edges[1:])
    spaces = {pair: nmt.NmtWorkspaceFlat() for pair in PAIRS}
    for (a, b), space in spaces.items():
        space.compute_coupling_matrix(fields[a], fields[b], bins)

    def block(a, b, c, d):
        space = nmt.NmtCovarianceWorkspaceFlat()
        space.compute_coupling_coefficients(fields[a], fields[b], bins, fields[c], fields[d], bins)
        spectra = (vec(ours, signal, *p, noise=True) for p in ((a, c), (a, d), (b, c), (b, d)))
        spins = (SPINS[n] for n in (a, b, c, d))
        return space.gaussian_covariance(
            *spins, geometry.ells, *spectra, spaces[a, b], spaces[c, d]
        )

    result = {"nka": assemble(block, len(ours.bands))}
    for a, b in PAIRS:
        coupled = nmt.compute_coupled_cell_flat(fields[a], fields[b], bins)
        result[f"bandpowers_{a}_{b}"] = spaces[a, b].decouple_cell(coupled)
    return result


def catalog_reference():
    """The masks of two catalogues run to twice the lmax, and all others to lmax."""
    sources, lenses, randoms, kappa = catalog_cases.inputs()
    lmax, edges, mask = catalog_cases.LMAX, catalog_cases.EDGES, catalog_cases.mask()
    bins, result = nmt.NmtBin.from_edges(edges[:-1], edges[1:]), {}

    def field(name, depth):
        options = {"lmax": lmax, "lmax_mask": depth}
        if name == "k":
            return nmt.NmtField(mask, [kappa], n_iter=0, **options)
        s, g, r = (([t["RA"], t["DEC"]], t["W"]) for t in (sources, lenses, randoms))
        options["lonlat"] = True
        if name == "s":
            return nmt.NmtFieldCatalog(*s, [sources["E1"], sources["E2"]], spin=2, **options)
        if name == "g":
            return nmt.NmtFieldCatalogClustering(*g, *r, **options)
        return nmt.NmtFieldCatalogClustering(*g, None, None, mask=mask, **options)

    for a, b in ("ss", "sg", "gg", "sm", "mm", "sk", "gk", "mk"):
        depth = lmax * (2 if b in "sg" else 1)
        first = field(a, depth)
        second = first if a == b else field(b, depth)
        space = nmt.NmtWorkspace.from_fields(first, second, bins)
        result[f"bandpowers_{a}{b}"] = space.decouple_cell(nmt.compute_coupled_cell(first, second))
        result[f"windows_{a}{b}"] = space.get_bandpower_windows()[:, :, 0]
    return result


def deprojected_catalog_reference():
    """Less NaMaster's bias of the noise. It has none of the signal for catalogues."""
    sources, lenses, randoms = catalog_cases.contaminated()
    lmax, edges, dust = catalog_cases.LMAX, catalog_cases.EDGES, catalog_cases.dust()
    bins, result = nmt.NmtBin.from_edges(edges[:-1], edges[1:]), {}

    def field(name, depth):
        options = {"lmax": lmax, "lmax_mask": depth, "lonlat": True, "retain_catalog": True}
        s, g, r = (([t["RA"], t["DEC"]], np.array(t["W"])) for t in (sources, lenses, randoms))
        if name == "s":
            templates = [[sources["P1"], sources["P2"]], catalog_cases.at_rows(dust[2:], sources)]
            found = nmt.NmtFieldCatalog(
                *s, [sources["E1"], sources["E2"]], spin=2, templates=templates, **options
            )
            found.noise_variance = np.mean(found.field**2, axis=0) / s[1] ** 2
            return found
        if name == "g":
            templates = catalog_cases.at_rows(dust[:2, None], randoms)
            return nmt.NmtFieldCatalogClustering(*g, *r, templates=templates, **options)
        options |= {"mask": catalog_cases.mask(), "templates": dust[:2, None]}
        return nmt.NmtFieldCatalogClustering(*g, None, None, **options)

    for a, b in ("ss", "sg", "gg", "sm", "mm"):
        depth = lmax * (2 if b in "sg" else 1)
        first = field(a, depth)
        second = first if a == b else field(b, depth)
        coupled = nmt.compute_coupled_cell(first, second)
        if a == b:
            bias = first.get_noise_deprojection_bias()
            # It takes one of the two cross terms twice, which differs from their sum in EB and BE.
            coupled -= (bias + bias[[0, 2, 1, 3]]) / 2 if a == "s" else bias
        result[a + b] = nmt.NmtWorkspace.from_fields(first, second, bins).decouple_cell(coupled)
    return result


if __name__ == "__main__":
    np.savez_compressed(DATA / "namaster_sphere.npz", **sphere_reference((2, 8, 18, 32, 48)))
    np.savez_compressed(DATA / "namaster_from_zero.npz", **sphere_reference((0, 10, 40)))
    np.savez_compressed(DATA / "namaster_flat.npz", **flat_reference())
    np.savez_compressed(DATA / "namaster_catalogs.npz", **catalog_reference())
    np.savez_compressed(DATA / "namaster_deprojected.npz", **deprojected_catalog_reference())
