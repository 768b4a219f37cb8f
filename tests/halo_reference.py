"""The non-Gaussian terms by CCL's own integrals, block by block.

Running this file remakes the stored matrices. The benchmark uses the class too.
"""

from pathlib import Path

import healpy as hp
import numpy as np
import pyccl as ccl
from cases import sphere_mask

STORED = Path(__file__).parent / "data" / "ccl_non_gaussian.npz"
MASKS = {"g": sphere_mask(32, 0), "s": sphere_mask(32, 2)}
# Five bands, each the mean of five multipoles.
BANDS = (
    np.outer([6, 30, 110, 400, 2500], np.geomspace(1, 1.3, 5)).ravel(),
    np.eye(5).repeat(5, 1) / 5,
)


class PlainCcl:
    """Computes the halo model once. `tracers` maps a name to (CCL tracer without bias, bias, mask);
    a bias of None is for lensing."""

    def __init__(self, cosmo, tracers, *, z_max=3.0, n_a=24, n_k=110, connected=True):
        self.cosmo, self.tracers = cosmo, tracers
        self.a = np.linspace(1 / (1 + z_max), 1, n_a)
        nodes = {"a_arr": self.a, "lk_arr": np.linspace(np.log(1e-4), np.log(200), n_k)}
        halos = ccl.halos
        model = halos.HMCalculator(mass_function="Tinker10", halo_bias="Tinker10", mass_def="200m")
        profile = halos.HaloProfileNFW(mass_def="200m", concentration="Duffy08")
        counted, self.response = halos.halomod_Tk3D_SSC_linear_bias(
            cosmo, model, prof=profile, is_number_counts1=True, **nodes
        ).get_spline_arrays()[3]
        self.power, self.nodes = self.response - counted, nodes
        if connected:
            self.trispectrum = halos.halomod_Tk3D_cNG(
                cosmo, model, profile, separable_growth=True, **nodes
            )

    def _blocks(self, names):
        tracers, biases, masks = zip(*(self.tracers[name] for name in names), strict=True)
        four = dict(zip(("tracer1", "tracer2", "tracer3", "tracer4"), tracers, strict=True))
        factor = np.prod([bias or 1 for bias in biases])
        return four, biases, factor, (masks[0] * masks[1], masks[2] * masks[3])

    def ssc(self, names, ells, window=None):
        """(ℓ of the first pair, ℓ of the second). `window` is W_L, if it is known already."""
        four, biases, factor, (u, v) = self._blocks(names)
        if window is None:
            power = hp.anafast(u, v, iter=0)
            window = (2 * np.arange(len(power)) + 1) * power / (16 * np.pi**2 * u.mean() * v.mean())
        a = 1 / (1 + np.geomspace(1e-5, 1 / self.a[0] - 1, 200)[::-1])
        variance = ccl.sigma2_B_from_mask(self.cosmo, a_arr=a, mask_wl=window)
        sides = (
            self.response - sum(bias or 0 for bias in pair) * self.power
            for pair in (biases[:2], biases[2:])
        )
        table = ccl.Tk3D(
            **self.nodes, **dict(zip(("pk1_arr", "pk2_arr"), sides, strict=True)), is_logt=False
        )
        options = {"sigma2_B": (a, variance), "integration_method": "spline"}
        return (
            factor
            * ccl.angular_cl_cov_SSC(self.cosmo, **four, ell=ells, t_of_kk_a=table, **options).T
        )

    def connected(self, names, ells, f_sky=None):
        four, _, factor, (u, v) = self._blocks(names)
        f_sky = f_sky or u.mean() * v.mean() / np.mean(u * v)
        options = {"t_of_kk_a": self.trispectrum, "fsky": f_sky, "integration_method": "spline"}
        return factor * ccl.angular_cl_cov_cNG(self.cosmo, **four, ell=ells, **options).T


def main():
    paper = {"Omega_c": 0.27, "Omega_b": 0.045, "h": 0.67, "n_s": 0.96, "sigma8": 0.8402}
    cosmo, z = ccl.Cosmology(**paper, transfer_function="eisenstein_hu"), np.linspace(0, 2, 500)
    lenses, sources = ((z, np.exp(-0.5 * ((z - m) / s) ** 2)) for m, s in ((0.5, 0.1), (0.9, 0.15)))
    density = ccl.NumberCountsTracer(cosmo, dndz=lenses, bias=(z, z**0), has_rsd=False)
    shear = ccl.WeakLensingTracer(cosmo, dndz=sources, n_samples=2000)
    tracers = {"g": (density, 1.6, MASKS["g"]), "s": (shear, None, MASKS["s"])}
    # On 110 wavenumbers, CCL's own interpolation of the trispectrum is off by 4%.
    peer, (ells, weights) = PlainCcl(cosmo, tracers, z_max=1.8, n_a=50, n_k=170), BANDS
    pairs = "gg", "gs", "ss"
    matrices = {
        term.__name__: np.block(
            [[weights @ term(p + q, ells) @ weights.T for q in pairs] for p in pairs]
        )
        for term in (peer.ssc, peer.connected)
    }
    np.savez(STORED, **matrices)


if __name__ == "__main__":
    main()
