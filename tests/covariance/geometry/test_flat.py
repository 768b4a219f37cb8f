"""The flat sky against the paper's double sums and against the sphere."""

import ducc0
import healpy as hp
import numpy as np
import pytest
from cases import NOISE, flat_case, make_signal, scaled_difference

from cobaya_pclcov.covariance import (
    Bands,
    Estimator,
    Field,
    Flat,
    Spectrum,
    Workspace,
    gaussian_covariance,
    list_spectra,
)


class DoubleSums:
    """The paper's Ξ̄ for every pair of modes."""

    def __init__(self, workspace):
        (ny, nx), (dy, dx) = workspace.geometry.shape, workspace.geometry.pixel_size
        row, column = np.indices((ny, nx)).reshape(2, -1)
        ky, kx = 2 * np.pi * np.fft.fftfreq(ny, dy)[row], 2 * np.pi * np.fft.fftfreq(nx, dx)[column]
        self.ell, angle = np.hypot(kx, ky), np.arctan2(ky, kx)
        self.nyquist = (2 * row == ny) | (2 * column == nx)
        self.cos, self.sin = (f(2 * (angle - angle[:, None])) for f in (np.cos, np.sin))
        self.offset = (row[:, None] - row) % ny, (column[:, None] - column) % nx
        self.inside = workspace.bands.index(self.ell) == np.arange(len(workspace.bands))[:, None]
        self.mean = self.inside / self.inside.sum(axis=1, keepdims=True)

    def power(self, first, second):
        return (np.fft.fft2(first) * np.fft.fft2(second).conj()).real[self.offset] / first.size**2

    def coupling(self, first, second):
        """(components, n_bands, components, n_modes)."""
        c, s = self.cos, self.sin
        angles = {
            0: [[c**0]],
            2: [[c, -s], [s, c]],
            4: [
                [c * c, -c * s, -c * s, s * s],
                [c * s, c * c, -s * s, -c * s],
                [c * s, -s * s, c * c, -c * s],
                [s * s, c * s, c * s, c * c],
            ],
        }[first.spin + second.spin]
        return (self.mean @ (np.array(angles) * self.power(first.mask, second.mask))).transpose(
            0, 2, 1, 3
        )


@pytest.fixture(
    scope="module",
    params=[((14, 20), (0.002, -0.0015)), ((15, 17), (0.0018, 0.002)), ((16, 15), (-0.002, 0.002))],
    ids=str,
)
def case(request):
    workspace = flat_case(*request.param, edges=(150, 600, 1000, 1450))
    return workspace, DoubleSums(workspace)


@pytest.mark.parametrize("pair", [("g1", "g2"), ("g1", "s2"), ("s1", "g2"), ("s1", "s2")])
def test_coupling_and_windows(case, pair):
    workspace, sums = case
    coupling, expected = workspace.coupling(*pair), sums.coupling(*map(workspace.fields.get, pair))
    np.testing.assert_allclose(coupling.matrix, expected @ sums.inside.T, atol=1e-12)
    ells = workspace.geometry.ells
    spectrum = np.exp(-ells / 900) * (ells < 1500)
    at_modes = np.interp(sums.ell, ells, spectrum)
    assert not at_modes[sums.nyquist].any()
    inverse = np.linalg.inv(coupling.matrix.reshape(3 * coupling.size, -1))
    decoupled = inverse @ (expected @ at_modes).reshape(len(inverse), -1)
    np.testing.assert_allclose(
        (coupling.windows @ spectrum).reshape(decoupled.shape), decoupled, atol=1e-12
    )


def test_covariance_of_density_and_shear(case):
    """Cov(δE, δE) and Cov(EE, EE), with the paper's 𝒲 written out for E-mode signal."""
    workspace, sums = case
    ells, fields = workspace.geometry.ells, workspace.fields
    signal = make_signal(ells, knee=300)
    gg, ge, ee = (
        np.interp(workspace.effective_ells, ells, signal[pair][0, 0])
        for pair in (("g1", "g1"), ("g1", "s1"), ("s1", "s1"))
    )
    gg, ee, bb = gg + NOISE["g1"], ee + NOISE["s1"], 0 * ee + NOISE["s1"]
    g, s = fields["g1"].mask, fields["s1"].mask

    def term(f, h, first, second, angle):
        kernel = sums.mean @ (sums.power(first, second) * angle) @ sums.mean.T
        return (np.outer(f, h) + np.outer(h, f)) / 2 * kernel

    zero = np.zeros((3, 3))
    mixed = [
        [term(gg, ee, g * g, s * s, sums.cos) + term(ge, ge, g * s, g * s, 1), zero],
        [zero, term(gg, bb, g * g, s * s, sums.cos)],
    ]
    plus, minus = (
        lambda f, h, angle=angle: term(f, h, s * s, s * s, angle**2)
        for angle in (sums.cos, sums.sin)
    )
    leak = minus(ee + bb, ee + bb)
    shear = [
        [2 * plus(ee, ee), zero, zero, -2 * leak],
        [zero, plus(ee, bb), plus(ee, bb), zero],
        [zero, plus(ee, bb), plus(ee, bb), zero],
        [-2 * leak, zero, zero, 2 * plus(bb, bb)],
    ]
    for i, j in np.ndindex(2, 2):
        shear[1 + i][1 + j] = shear[1 + i][1 + j] + leak
    for pair, blocks, names in (
        (("g1", "s1"), mixed, ["0E", "0B"]),
        (("s1", "s1"), shear, ["EE", "EB", "BE", "BB"]),
    ):
        matrix = sums.coupling(*map(fields.get, pair)) @ sums.inside.T
        inverse = np.linalg.inv(matrix.reshape(3 * len(names), -1))
        found = gaussian_covariance(
            workspace, signal, [Spectrum(*pair, n) for n in names], method="nka"
        )
        assert scaled_difference(found, inverse @ np.block(blocks) @ inverse.T) < 1e-11


@pytest.mark.parametrize("dx", [0.002, -0.002])
@pytest.mark.parametrize("dy", [0.002, -0.002])
def test_q_and_u_are_minus_those_of_healpix_for_any_cdelt(dx, dy):
    """A patch of a curved sky on which E = δ and B = δ / 2 keeps those signs."""
    rng = np.random.default_rng(0)
    ell, _ = hp.Alm.getlm(700)
    alm = (rng.normal(size=(len(ell), 2)) @ [1, 1j] * (ell > 400))[None]
    y, x = (np.indices((64, 64)) - 32) * np.reshape([dy, dx], (2, 1, 1))
    where = {"loc": np.column_stack([np.pi / 2 - y.ravel(), 1 + x.ravel()]), "epsilon": 1e-5}
    maps = {
        "g": ducc0.sht.synthesis_general(alm=alm, spin=0, lmax=700, **where),
        "s": -ducc0.sht.synthesis_general(alm=alm * [[1], [0.5]], spin=2, lmax=700, **where),
    }
    mask = np.outer(np.hanning(64), np.hanning(64))
    fields = {"g": Field(mask), "s": Field(mask, 2)}
    workspace = Workspace(Flat((64, 64), (dy, dx)), fields, Bands([200, 900]))
    gg, ge, gb = Estimator(workspace, list_spectra(workspace.spins, b_modes=True)[:3])(maps)
    np.testing.assert_allclose([ge / gg, gb / gg], [1, 0.5], atol=0.02)


def test_a_mode_on_an_edge_belongs_to_the_band_above():
    flat = Flat((300, 2), (np.radians(0.01), np.radians(0.01)))  # modes at every 120
    assert {len(modes) for modes in flat.binning(Bands.linear(120, 17640, 240)).modes} == {2}
