"""From the files and an empty cache to the windows and the default covariance, with default
options. The maps of nside 4096 are measured too, and need 35 GB of disk."""

import logging
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import yaml
from astropy.io import fits
from astropy.table import Table
from common import LIKELIHOOD, arguments, measure, paper_info, peak_memory, timed, tomography


def footprint(nside):
    from cobaya_pclcov.io.maps.builtin_masks import lsst_mask

    return lsst_mask(0, nside).average(nside)


def write_once(name, make, **header):
    if not Path(name).exists():
        fits.writeto(name, make(), fits.Header(header))
    return name


def maps(nside, *, measured=False):
    """5 + 5 bins: a completeness for the lenses, and counts of galaxies for each source bin."""
    inside, tracers = np.flatnonzero(footprint(nside)), tomography(5)
    write = partial(write_once, ORDERING="RING", NSIDE=nside)

    def filled(values):
        whole = np.zeros(12 * nside**2, "f4")
        whole[inside] = values
        return whole

    def weights(seed):
        depth = 1 + 0.2 * np.sin(inside * (40 + seed) / (12 * nside**2))
        mean = 1.5 * (4096 / nside) ** 2 * depth
        return filled(np.random.default_rng(seed).poisson(mean) if seed else depth / 1.2)

    def noise(*seed):
        return filled(np.random.default_rng(seed).normal(0, nside / 4096, len(inside)))

    for index, (name, tracer) in enumerate(tracers.items()):
        seed, size = (int(name[1]) + 1, 2) if name[0] == "s" else (0, 1)
        tracer["mask"] = write(f"mask{nside}_{seed}.fits", partial(weights, seed))
        tracer["n_galaxies"] = 4e7 * tracer.pop("number_density")
        if measured:
            names = (f"map{nside}_{name}_{i}.fits" for i in range(size))
            tracer["map"] = [write(x, partial(noise, index, i)) for i, x in enumerate(names)]
    bands = {"lmin": 20, "lmax": 2 * nside - 1, "count": 20, "spacing": "log"}
    data = "maps" if measured else "fiducial"
    return {"nside": nside, "tracers": tracers, "bandpowers": bands, "data": data}


def catalogs(bins, sigma_e=0.28):
    """Lens and source bins of 50,000 rows each, and 250,000 randoms, at lmax 128. With a `sigma_e`
    of 0.02 the sources have the noise of ten million, and their bins correlate."""
    import healpy as hp

    rng, mask, tracers = np.random.default_rng(0), footprint(64), tomography(bins)

    def write(name, count):
        ra, sine = rng.uniform(0, 360, 5 * count), rng.uniform(-1, 1, 5 * count)
        dec = np.degrees(np.arcsin(sine))
        kept = np.flatnonzero(mask[hp.ang2pix(64, ra, dec, lonlat=True)] > 0.5)[:count]
        e1, e2 = rng.normal(0, sigma_e, (2, len(kept)))
        columns = {"RA": ra[kept], "DEC": dec[kept], "E1": e1, "E2": e2}
        Table(columns).write(f"{name}.fits", overwrite=True)
        return {"file": f"{name}.fits", "ra": "RA", "dec": "DEC"}

    randoms = write("randoms", 250_000)
    for name, tracer in tracers.items():
        for key in ("mask", "number_density", "sigma_e"):
            tracer.pop(key, None)
        tracer["nz"]["mean"] = 0.3 + (tracer["nz"]["mean"] - 0.3) * 5 / bins
        tracer["catalog"] = write(name, 50_000)
        if name[0] == "s":
            tracer["catalog"] |= {"e1": "E1", "e2": "E2"}
        else:
            tracer["randoms"] = randoms
    bands = {"lmin": 8, "width": 15}
    return {"nside": None, "lmax": 128, "tracers": tracers, "bandpowers": bands, "data": "maps"}


def patch():
    """One lens and one source bin on 30° × 13° of CAR pixels of 0.5′, at lmax 300."""
    rng, (ny, nx), tracers = np.random.default_rng(0), (1560, 3600), tomography(1)
    header = {"CTYPE1": "RA---CAR", "CTYPE2": "DEC--CAR", "CRVAL1": 30.0, "CRVAL2": 0.0}
    header |= {"CDELT1": -1 / 120, "CDELT2": 1 / 120, "CRPIX1": nx / 2, "CRPIX2": ny + 600.0}
    holes = np.kron(rng.random((ny // 12, nx // 12)) > 0.1, np.ones((12, 12)))
    made = {"g0": lambda: holes, "s0": lambda: holes * rng.poisson(3, (ny, nx))}
    for name, make in made.items():
        tracers[name]["mask"] = write_once(f"patch_{name}.fits", make, **header)
    return {"nside": None, "lmax": 300, "tracers": tracers, "bandpowers": {"lmin": 20, "width": 40}}


CASES = {
    "1024": partial(maps, 1024),
    "4096": partial(maps, 4096, measured=True),
    "catalogues-5": partial(catalogs, 5),
    "catalogues-10": partial(catalogs, 10),
    "catalogues-quiet": partial(catalogs, 5, 0.02),
    "patch": patch,
}


def start_up(run, result):
    """In a process of its own."""
    from cobaya.input import update_info

    from cobaya_pclcov.commands.loading import load_analysis

    def stage(name, job):
        found[name], seconds = timed(job)
        spent.append([seconds, peak_memory()])

    logging.basicConfig(level=logging.INFO, format="%(relativeCreated)8d ms  %(message)s")
    info, found, spent = update_info(yaml.safe_load(Path(run).read_text())), {}, []
    stage("analysis", lambda: load_analysis(info, None))
    analysis = found.pop("analysis")
    stage("spectra", lambda: len(analysis.fiducial.signal))
    stage("matrix", lambda: analysis.covariance.matrix)
    stage("model", lambda: analysis.fiducial.vector)
    stage("data", lambda: analysis.data)
    seconds, memory = np.transpose(spent)
    np.savez(
        result, stages=seconds, seconds=seconds.sum(), memories=memory, memory=memory[-1], **found
    )


def measured(case, label, tree):
    """`tree` holds the package."""
    command = [sys.executable, __file__, "--job", f"{case}.yaml", f"{case}.{label}.npz"]
    with tempfile.TemporaryDirectory(dir=".") as cache:
        environment = os.environ | {"PYTHONPATH": str(tree), "PCLCOV_CACHE": cache}
        subprocess.run(command, env=environment, check=True)
    found = np.load(command[-1])
    stages = zip(
        ("reading", "spectra", "covariance", "windows", "data"),
        found["stages"],
        found["memories"],
        strict=True,
    )
    listing = "; ".join(
        f"{name} {seconds:.1f} s, {memory:.2f} GB" for name, seconds, memory in stages
    )
    print(f"{case}, {label}: {found['seconds']:.1f} s ({listing})", flush=True)
    return found


def main():
    given = arguments(
        __doc__,
        cases=("1024,catalogues-5,patch", f"some of {', '.join(CASES)}"),
        beside=("", "the folder of another checkout, to run in turn"),
    )
    beside = given.beside and Path(given.beside).absolute()
    os.chdir(os.environ["PCLCOV_CACHE"])
    for case in given.cases.split(","):
        info = paper_info(None, scale_cuts=None, covariance=None)
        info["likelihood"][LIKELIHOOD] |= measure(CASES[case])[0]
        Path(f"{case}.yaml").write_text(yaml.safe_dump(info, sort_keys=False))
        ours = measured(case, "this", Path(__file__).parents[1])
        if beside:
            other = measured(case, "other", beside)
            sigma = np.sqrt(np.diag(other["matrix"]))
            change = np.abs(np.sqrt(np.diag(ours["matrix"])) / sigma - 1)
            ratio = other["stages"][2:4].sum() / ours["stages"][2:4].sum()
            print(
                f"{case}: {other['seconds'] / ours['seconds']:.2f}× faster, and the windows and "
                f"covariance {ratio:.2f}×. The data differ by "
                f"{np.abs((ours['data'] - other['data']) / sigma).max():.1e} σ, and the errors by "
                f"{np.sqrt(np.mean(change**2)):.3%} rms, {change.max():.3%} at worst."
            )


if __name__ == "__main__":
    start_up(*sys.argv[2:]) if sys.argv[1:2] == ["--job"] else main()
