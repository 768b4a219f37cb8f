"""What the benchmarks share: the paper's survey, and measuring a job in a process of its own."""

import argparse
import importlib.util
import multiprocessing
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml

from cobaya_pclcov.commands.example import examples
from cobaya_pclcov.covariance import Bands, Field, Flat, Spectrum, Sphere, Workspace

LIKELIHOOD = "cobaya_pclcov.PseudoCl"


def arguments(description, **more):
    """Parse the command line, and give this run an empty cache. `more` options come with their
    defaults and their help."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--masks", type=Path, help="folder of the paper's masks; default: built-in ones"
    )
    parser.add_argument("--cache", help="a cache folder to keep; default: an empty, temporary one")
    for name, (default, text) in more.items():
        parser.add_argument(f"--{name}", type=type(default), default=default, help=text)
    arguments.cache, found = tempfile.TemporaryDirectory(), parser.parse_args()
    os.environ["PCLCOV_CACHE"] = found.cache or arguments.cache.name
    Path(os.environ["PCLCOV_CACHE"]).mkdir(exist_ok=True)
    return found


def has_namaster():
    if importlib.util.find_spec("pymaster") is None:
        print("NaMaster (pymaster) is not installed, so the comparison with it is left out.")
        return False
    return True


def paper_info(masks, **options):
    """The example paper_grid, on the paper's own masks if their folder is given."""
    info = yaml.safe_load(examples()["paper_grid"].read_text())
    info["likelihood"][LIKELIHOOD] |= options
    for name, tracer in info["likelihood"][LIKELIHOOD]["tracers"].items() if masks else ():
        tracer["mask"] = str(masks.absolute() / f"mask_lss_sph{name[1]}.fits.gz")
    return info


def tomography(bins):
    """Lens bins on one mask, and source bins each on its own."""
    tracers = {}
    for i in range(bins):
        tracers[f"g{i}"] = {"type": "density", "mask": {"survey": "lsst"}, "bias": 1.5}
        tracers[f"g{i}"] |= {"nz": {"mean": 0.3 + 0.2 * i, "sigma": 0.08}, "number_density": 3}
        tracers[f"s{i}"] = {
            "type": "shear",
            "mask": {"survey": "lsst", "seed": i + 1},
            "sigma_e": 0.28,
        }
        tracers[f"s{i}"] |= {"nz": {"mean": 0.5 + 0.25 * i, "sigma": 0.15}, "number_density": 2}
    return tracers


def ccl_cosmology(p):
    import pyccl

    return pyccl.Cosmology(
        Omega_c=p["omegam"] - p["omegab"],
        Omega_b=p["omegab"],
        h=p["H0"] / 100,
        n_s=p["ns"],
        sigma8=p["sigma8"],
        w0=p["w"],
        extra_parameters={"camb": {"dark_energy_model": "ppf"}},
    )


def export(info, path):
    """Save a run's masks and spectra as plain arrays, so that timed jobs need nothing else."""
    from cobaya.input import update_info

    from cobaya_pclcov.commands.loading import load_analysis

    analysis = load_analysis(update_info(info), None)
    workspace = analysis.survey.workspace
    geometry = workspace.geometry
    plain = {
        "flat": isinstance(geometry, Flat) and (geometry.shape, geometry.pixel_size),
        "edges": workspace.bands.edges,
        "fields": {name: (f.mask, f.spin, f.noise) for name, f in workspace.fields.items()},
        "signal": analysis.fiducial.signal,
        "spectra": analysis.selection.spectra,
    }
    np.save(path, plain)


def prepare(info, name="survey"):
    path = Path(os.environ["PCLCOV_CACHE"]) / f"{name}.npy"
    measure(export, info, path)
    return path


def load(path, mask_iterations=3):
    """A fresh workspace, the signal and the spectra."""
    plain = np.load(path, allow_pickle=True).item()
    fields = {
        n: Field(mask, spin, noise=noise) for n, (mask, spin, noise) in plain["fields"].items()
    }
    nside = round(np.sqrt(next(iter(fields.values())).mask.size / 12))
    geometry = (
        Flat(*plain["flat"]) if plain["flat"] else Sphere(nside, mask_iterations=mask_iterations)
    )
    return Workspace(geometry, fields, Bands(plain["edges"])), plain["signal"], plain["spectra"]


def timed(job, *args):
    start = time.perf_counter()
    result = job(*args)
    return result, time.perf_counter() - start


def peak_memory():
    """Of this process, in GB (Linux)."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return int(next(line for line in lines if "VmHWM" in line).split()[1]) / 2**20


def _with_peak_memory(job, *args):
    return job(*args), peak_memory()


def measure(job, *args):
    """The result of a job in a new process, and that process's peak memory in GB (Linux)."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak_memory, job, *args).result()


def our_covariance(path, method="nka", mask_iterations=3, spectra=None):
    """Masks to matrix: the matrix, the seconds, and the seconds within transforms of masks."""
    from cobaya_pclcov.covariance import gaussian_covariance

    warm_up = Workspace(Sphere(2), {"g": Field(np.ones(48))}, Bands([0, 3]))
    signal = {("g", "g"): np.ones(6)}
    gaussian_covariance(warm_up, signal, [Spectrum("g", "g", "00")])  # loads the compiled code
    (workspace, signal, own), spent = load(path, mask_iterations), []
    transform = type(workspace.geometry).mask_transform

    def timed_transform(geometry, mask):
        result, seconds = timed(transform, geometry, mask)
        spent.append(seconds)
        return result

    type(workspace.geometry).mask_transform = timed_transform

    def compute():
        fields = {name: replace(field) for name, field in workspace.fields.items()}  # unchecked yet
        fresh = Workspace(workspace.geometry, fields, workspace.bands)
        return gaussian_covariance(fresh, signal, spectra or own, method=method)

    matrix, seconds = timed(compute)
    return matrix, seconds, sum(spent)


def with_noise(workspace, signal, a, b):
    """A pair's spectra as NaMaster wants them."""
    spectra = workspace.signal(signal, a, b)
    if a == b:
        spectra = spectra + workspace.unit(a) * workspace.noise[a].level
    return spectra.reshape(-1, spectra.shape[-1])


def difference(matrix, reference):
    sigma = np.sqrt(np.diag(reference))
    return np.max(np.abs(matrix - reference) / np.outer(sigma, sigma))
