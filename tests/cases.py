"""Small surveys that the tests and `make_references.py` share."""

from itertools import combinations_with_replacement

import healpy as hp
import numpy as np

from cobaya_pclcov.covariance import Bands, Field, Flat, Sphere, Workspace

SPINS = {"g1": 0, "s1": 2, "g2": 0, "s2": 2}
NOISE = {"g1": 0.02, "s1": 0.01, "g2": 0.03, "s2": 0.005}


def sphere_mask(nside, index):
    """A weighted cap with a hole, different for each index."""
    x, y, z = hp.pix2vec(nside, np.arange(12 * nside**2))
    inside = (z + 0.15 * index * x > -0.2) & (np.hypot(x - 0.2 * index, y - 0.3) > 0.2)
    return inside * (1 + index + 0.5 * np.sin(3 * x + index) + 0.3 * y)


def flat_mask(shape, index):
    """A weighted, slanted patch with a hole: no mirror symmetry."""
    y, x = np.indices(shape) / np.reshape(shape, (2, 1, 1))
    inside = (x + 0.3 * y > 0.2) & (y < 0.9 - 0.04 * index) & (x < 0.93)
    inside &= np.hypot(x - 0.4 - 0.1 * index, y - 0.5) > 0.1
    return inside * (1 + index + 0.5 * np.sin(5 * x + 3 * y + index))


def make_signal(ells, spins=SPINS, knee=5.0, b_modes=False):
    """Positive-definite spectra; with `b_modes`, every component is non-zero."""
    rng = np.random.default_rng(1)
    loads = {}
    for index, (name, spin) in enumerate(spins.items()):
        amplitude = rng.uniform(0.2, 1, (2, 6, 1)) * (1 + ells / knee) ** (-0.5 - 0.1 * index)
        loads[name] = amplitude[: 1 + spin // 2] * (ells >= spin)
        loads[name][1:] *= 0.3 * b_modes * rng.choice([-1, 1], (6, 1))
    pairs = combinations_with_replacement(spins, 2)
    return {(a, b): np.einsum("ikl,jkl->ijl", loads[a], loads[b]) for a, b in pairs}


def sphere_case(nside=16, edges=(2, 8, 14, 22, 34, 48), spins=SPINS, **options):
    fields = {
        name: Field(sphere_mask(nside, index), spin, noise=NOISE[name])
        for index, (name, spin) in enumerate(spins.items())
    }
    return Workspace(Sphere(nside, **options), fields, Bands(edges))


def flat_case(
    shape=(30, 45), pixel=(0.002, -0.0015), edges=(150, 500, 800, 1100, 1400), spins=SPINS
):
    fields = {
        name: Field(flat_mask(shape, index), spin, noise=NOISE[name])
        for index, (name, spin) in enumerate(spins.items())
    }
    return Workspace(Flat(shape, pixel), fields, Bands(edges))


def make_maps(workspace, count, seed):
    """`count` sets of maps per field: smooth patterns plus white noise."""
    rng = np.random.default_rng(seed)
    size = workspace.geometry.n_pixels
    wave = np.sin(np.arange(size) * 20 / size + np.arange(count)[:, None, None])
    return {n: wave + rng.normal(size=(count, f.size, size)) for n, f in workspace.fields.items()}


def scaled_difference(matrix, reference):
    """The largest difference in units of sqrt(C_ii C_jj)."""
    sigma = np.sqrt(np.abs(np.diag(reference)))
    return np.max(np.abs(matrix - reference) / np.outer(sigma, sigma))
