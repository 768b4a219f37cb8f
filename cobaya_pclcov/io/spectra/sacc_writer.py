"""Writing a data vector, its windows and its covariance as a SACC file."""

import gzip
import re
import tempfile
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ... import __version__
from ...common import Array, InputError
from ...covariance.fields import Spectrum, Window
from ...spectra.tracers import Tracer
from ..files import Source, atomic_write
from . import sacc_names as names
from .sacc_reader import SaccFile, stack_windows


class Bandpowers(NamedTuple):
    spectrum: Spectrum
    ells: Array
    values: Array
    window: Window
    """The response to the spectrum's own component."""
    e_window: Window | None
    """For B modes, the response to the E-mode spectrum."""


def check_replaceable(path: Path) -> None:
    """Only an earlier file of ours is replaced unasked."""
    try:
        if not path.exists() or names.FORMAT_KEY in SaccFile(Source("-o", path)).metadata:
            return
    except InputError:
        pass
    raise InputError(f"-o: '{path}' exists, and pclcov did not write it. Rename, or add --force.")


def check_names(path: Path, tracers: Iterable[str]) -> None:
    """Raise unless each name comes back whole from the kind of file that `path` asks for."""
    import sacc

    def survives(name: str, suffix: str) -> bool:
        file = sacc.Sacc()
        try:
            with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
                file.add_tracer("NZ", name, np.arange(2.0), np.ones(2))
                file.add_data_point("galaxy_density_cl", (name, name), 0.0, ell=2.0)
                _save(file, trial := Path(folder, f"trial{suffix}"))
                found = sacc.Sacc.load(str(trial))
        except Exception:  # each format fails in its own way
            return False
        return [*found.tracers, *found.data[0].tracers] == [name] * 3

    suffix = ".hdf5" if _is_hdf5(path) else ".fits"
    for name in tracers:
        if not re.fullmatch(r"\w{1,40}", name, re.ASCII) and not survives(name, suffix):
            other = {".fits": ".hdf5", ".hdf5": ".fits"}[suffix]
            way = f", or write a {other} file" if survives(name, other) else ""
            raise InputError(
                f"tracers.{name}: the SACC file '{path}' cannot hold this name. Use letters, "
                f"digits and underscores{way}."
            )


def _is_hdf5(path: Path) -> bool:
    return bool({".hdf5", ".h5"} & set(path.suffixes))


def _save(file: Any, path: Path) -> None:
    (file.save_hdf5 if _is_hdf5(path) else file.save_fits)(str(path))


def write_sacc(
    path: Path,
    tracers: Mapping[str, Tracer],
    points: Sequence[Bandpowers],
    covariance: Array,
    *,
    coupled_noise: Mapping[str, float],
    metadata: Mapping[str, Any],
) -> None:
    """HDF5 if the name ends in .hdf5 or .h5, else FITS; gzip if it ends in .gz."""
    import sacc

    file = sacc.Sacc()
    file.metadata.update(
        {names.FORMAT_KEY: names.FORMAT, "pclcov_version": __version__, **metadata}
    )
    for name, tracer in tracers.items():
        noise = {"n_ell_coupled": coupled_noise[name]} if name in coupled_noise else {}
        common = {"quantity": names.QUANTITIES[tracer.type], "metadata": noise}
        if tracer.nz:
            file.add_tracer("NZ", name, *tracer.nz.table, **common)
        else:
            ell = np.unique(np.concatenate([p.window.ells for p in points]))
            file.add_tracer("Map", name, spin=0, ell=ell, beam=np.ones(len(ell)), **common)
    for spectrum, ells, values, window, e_window in points:
        pair = spectrum.pair
        if tuple(tracers[name].type for name in pair) not in names.LONG_NAMES:
            pair = pair[::-1]
        stem = names.LONG_NAMES[tracers[pair[0]].type, tracers[pair[1]].type]
        data_type = f"{stem}_{spectrum.component.replace('0', '').lower()}".rstrip("_")
        both = stack_windows([w for w in (window, e_window) if w is not None])
        stored = sacc.BandpowerWindow(both.ells, both.weights.T)
        for index, (ell, value) in enumerate(zip(ells.tolist(), values.tolist(), strict=True)):
            tags = {names.E_WINDOW_TAG: len(ells) + index} if e_window else {}
            file.add_data_point(
                data_type, pair, value, ell=ell, window=stored, window_ind=index, **tags
            )
    file.add_covariance(covariance)
    with atomic_write(path) as temporary:
        _save(file, temporary)
        if path.suffix == ".gz" and not Source("-o", temporary).is_zipped:
            temporary.write_bytes(gzip.compress(temporary.read_bytes(), compresslevel=1))
