"""The non-Limber challenge N5K (Leonard et al. 2023) on its own inputs, beside CCL's FKEM.

FOLDER holds the .npz files of `input/` and `tests/` at github.com/LSSTDESC/N5K.
"""

from argparse import ArgumentParser
from itertools import combinations_with_replacement, product
from pathlib import Path

import numpy as np
import pyccl as ccl
from common import timed
from scipy.interpolate import CubicSpline

from cobaya_pclcov.parallel.workers import one_blas_thread
from cobaya_pclcov.spectra.projection import Projection
from cobaya_pclcov.spectra.tables import C_KM_S, LOG_X, Grid, Summary, Tables
from cobaya_pclcov.spectra.tracers import Curve, Distribution, Tracer

BIASES = [1.376695, 1.451179, 1.528404, 1.607983, 1.689579]
BIASES += [1.772899, 1.857700, 1.943754, 2.030887, 2.118943]
LENSES, SOURCES = [f"g{i}" for i in range(10)], [f"s{i}" for i in range(5)]
PAIRS = [
    *combinations_with_replacement(LENSES, 2),
    *product(LENSES, SOURCES),
    *combinations_with_replacement(SOURCES, 2),
]
LMAX = 200


def calculator(data):
    background, power = data["background"], data["pk"]
    a, spectra = 1 / (1 + background["z"][::-1]), {"a": 1 / (1 + power["z"][::-1]), "k": power["k"]}
    return ccl.CosmologyCalculator(
        Omega_c=0.3156 - 0.0492,
        Omega_b=0.0492,
        h=0.6727,
        A_s=2.12107e-9,
        n_s=0.9645,
        background={"a": a, "chi": background["chi"][::-1], "h_over_h0": background["Ez"][::-1]},
        pk_linear=spectra | {"delta_matter:delta_matter": power["pk_lin"][::-1]},
        pk_nonlin=spectra | {"delta_matter:delta_matter": power["pk_nl"][::-1]},
    )


def tables_of(data, grid):
    """Beyond z = 3.5, where no galaxy lies, the spectra only grow."""
    background, power = data["background"], data["pk"]
    chi, hubble = (CubicSpline(background["z"], background[key])(grid.z) for key in ("chi", "Ez"))
    log_k, last = np.log(power["k"]), power["z"][-1]

    def logs(key, z):
        rows = CubicSpline(power["z"], np.log(power[key]))(np.minimum(z, last))
        rows -= 2 * np.log((1 + np.maximum(z, last)) / (1 + last))[:, None]
        spline, inside = CubicSpline(log_k, rows, axis=1), np.clip(LOG_X, *log_k[[0, -1]])
        return spline(inside) + (LOG_X - inside) * spline(inside, 1)

    linear = logs("pk_lin", grid.z)
    growth = np.exp((linear - linear[0])[:, np.searchsorted(LOG_X, np.log(0.02))] / 2)
    summary, hubble = Summary(0.3156, 0.0492, 0.2664, 1), hubble * 67.27 / C_KM_S
    return summary, chi, hubble, growth, linear[0], logs("pk_nl", grid.epochs)


def fkem(cosmo, data, ells):
    kernels, tracers = data["kernels_fullwidth"], {}
    for name, kernel in zip(LENSES, kernels["kernels_cl"], strict=True):
        tracers[name] = ccl.Tracer()
        tracers[name].add_tracer(cosmo, kernel=(kernels["chi_cl"], kernel))
    for name, kernel in zip(SOURCES, kernels["kernels_sh"], strict=True):
        tracers[name] = ccl.Tracer()
        options = {"der_bessel": -1, "der_angles": 2}
        tracers[name].add_tracer(cosmo, kernel=(kernels["chi_sh"], kernel), **options)
    options = {"l_limber": LMAX, "fkem_chi_min": 1.0, "fkem_Nchi": 1000}
    return np.array(
        [ccl.angular_cl(cosmo, tracers[a], tracers[b], ells, **options) for a, b in PAIRS]
    )


def score(data, spectra, truth, all_ells):
    """N5K's Δχ², with each multipole standing for the modes up to the next."""
    names, nz = LENSES + SOURCES, data["dNdzs_fullwidth"]
    shares = [np.trapezoid(nz[f"dNdz_{key}"], nz[f"z_{key}"], axis=0) for key in ("cl", "sh")]
    counts = [n * s / s.sum() * (10800 / np.pi) ** 2 for n, s in zip((40, 27), shares, strict=True)]
    noise = np.diag(np.append(1 / counts[0], 0.28**2 / counts[1]))

    def matrices(rows):
        result = np.zeros((rows.shape[1], 15, 15))
        for (a, b), row in zip(PAIRS, rows, strict=True):
            i, j = names.index(a), names.index(b)
            result[:, i, j] = result[:, j, i] = row
        return result

    modes = 0.4 * np.diff(all_ells**2)[: truth.shape[1]] / 2
    ratio = np.linalg.solve(matrices(truth) + noise, matrices(spectra - truth))
    return modes @ np.einsum("lij,lji->l", ratio, ratio)


def main():
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    data = {path.stem: dict(np.load(path)) for path in parser.parse_args().folder.glob("*.npz")}
    all_ells, nz = data["benchmarks_nl_full_clgg"]["ls"], data["dNdzs_fullwidth"]
    ells = all_ells[all_ells <= LMAX]
    truth = np.vstack([data[f"benchmarks_nl_full_cl{key}"]["cls"] for key in ("gg", "gs", "ss")])
    truth, tracers = truth[:, : len(ells)], {}
    for name, bias, values in zip(LENSES, BIASES, nz["dNdz_cl"].T, strict=True):
        tracers[name] = Tracer(
            name, "density", Distribution.tabulated(Curve(nz["z_cl"], values)), bias
        )
    for name, values in zip(SOURCES, nz["dNdz_sh"].T, strict=True):
        tracers[name] = Tracer(name, "shear", Distribution.tabulated(Curve(nz["z_sh"], values)))
    grid = Grid.covering(3.6, 1.1 * LMAX)
    arrays, spline = tables_of(data, grid), grid.ell_interpolation(ells).T
    limber = Projection(tracers, PAIRS, grid, 0.62)
    projection, set_up = timed(lambda: Projection(tracers, PAIRS, grid, 0.62, non_limber=LMAX))

    def ours():
        """With new tables, so that nothing of the cosmology is remembered."""
        with one_blas_thread():
            return projection.spectra(Tables(grid, *arrays), {}) @ spline

    cosmo, found = calculator(data), ours()
    ratios = []
    for _ in range(3):
        theirs, slow = timed(fkem, cosmo, data, ells)
        fast = np.median([timed(ours)[1] for _ in range(20)])
        ratios.append(slow / fast)
    plain = limber.spectra(Tables(grid, *arrays), {}) @ spline
    for name, spectra in (("Limber", plain), ("CCL's FKEM", theirs), ("Ours", found)):
        print(f"{name}: Δχ² = {score(data, spectra, truth, all_ells):.3g} up to ℓ = {LMAX}")
    print(f"Ours takes {1e3 * fast:.1f} ms, after {1e3 * set_up:.0f} ms once; FKEM {slow:.2f} s.")
    print(f"{min(ratios):.0f} to {max(ratios):.0f} times faster")


if __name__ == "__main__":
    main()
