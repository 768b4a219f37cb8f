"""The cost of `exact` beside the simulations that reach the same precision, and with exact_lmax."""

import numpy as np
from common import arguments, load, paper_info, prepare, timed

from cobaya_pclcov.covariance import Estimator, exact_covariance
from cobaya_pclcov.simulations import GaussianSky


def exact(path, **options):
    result, seconds = timed(lambda: exact_covariance(*load(path), **options))
    print(
        f"exact {options}: {seconds:.0f} s, {result.probes.sum()} probes; reports "
        f"{np.sqrt(np.nanmean(result.error**2)):.2%} rms, {np.nanmax(result.error):.2%} at worst",
        flush=True,
    )
    return np.sqrt(np.diag(result.matrix)), seconds


def main():
    masks, bands = arguments(__doc__).masks, {"lmin": 2, "width": 8}
    path = prepare(
        paper_info(masks, nside=128, bandpowers=bands, scale_cuts={"lmax": 256}, b_modes=True)
    )
    (first, seconds), (second, _) = exact(path, seed=0), exact(path, seed=1)
    precision = np.sqrt(np.mean((first / second - 1) ** 2) / 2)
    print(f"The two seeds show an rms error of {precision:.2%} on σ")
    workspace, signal, spectra = load(path)
    sky, estimator = GaussianSky(workspace, signal), Estimator(workspace, spectra)
    each = timed(workspace.workers.map, lambda i: estimator(sky.draw(i)), range(200))[1] / 200
    for target in (precision, 0.01):
        count = 1 / (2 * target**2)
        print(
            f"{target:.2%} takes {count:.0f} simulations of {1e3 * each:.0f} ms: exact costs "
            f"{seconds / count / each:.2f} of that"
        )
    exact(prepare(paper_info(masks, bandpowers=bands)), exact_lmax=40)


if __name__ == "__main__":
    main()
