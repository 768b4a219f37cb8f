"""Writing one realization of a survey as catalogues."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from astropy.io import fits

from ..common import Array, InputError
from ..covariance import Sphere
from ..covariance.geometry import rotations
from ..io import frames
from ..io.files import atomic_write, file_stem
from ..parallel.resources import check_memory
from ..simulations.mock_survey import MockSurvey
from .fiducial import Fiducial
from .simulated import gaussian_sky, write_maps
from .templates import require_pixels

RANDOMS = 5  # per galaxy
_SIGMA_E = 0.28  # unless the tracer has one


def save_catalogs(fiducial: Fiducial, index: int, rows: int, folder: Path) -> None:
    """In equatorial coordinates. Tracers of convergence are written as maps of the same sky."""
    survey, option = fiducial.survey, "--save-catalogs"
    require_pixels(survey, option)
    geometry, seed = survey.workspace.geometry, survey.options.covariance.seed
    if type(geometry) is not Sphere:
        raise InputError(f"{option}: it needs HEALPix masks. Give those, or use --save-maps.")
    check_memory("--rows", "the catalogues", 20 * RANDOMS * rows, "Ask for fewer.")
    sky = gaussian_sky(survey, fiducial.signal)
    for number, (name, modes) in enumerate(sky.coefficients(index)):
        tracer, options = survey.tracers[name], survey.tracer_options[name]
        if tracer.type not in ("density", "shear"):
            write_maps(survey, folder, name, sky.draw(index)[name])
            continue
        assert tracer.nz
        rng = np.random.default_rng([seed, 2, index, number])
        mock = MockSurvey(geometry, survey.sky.masks[name], rng)
        rotation = frames.rotation(survey.sky.pixels[name].frame, "equatorial")
        columns, stem = {"Z": mock.redshifts(tracer.nz, rows)}, file_stem(name)
        if tracer.type == "density":
            places = rotations.moved(mock.lenses(name, modes, rows), rotation)
            randoms = rotations.moved(mock.randoms(RANDOMS * rows), rotation)
            _write(folder / f"{stem}_randoms.fits", randoms, {})
        else:
            places = mock.randoms(rows)
            shapes, weights = mock.shapes(
                places, modes, options.section.number("sigma_e", _SIGMA_E)
            )
            places = rotations.moved(places, rotation)
            e1, e2 = shapes if rotation is None else rotations.turned(shapes, places, rotation)
            columns |= {"E1": e1, "E2": e2, "WEIGHT": weights}
        _write(folder / f"{stem}_catalog.fits", places, columns)


def _write(path: Path, places: Array, columns: Mapping[str, Array]) -> None:
    theta, phi = np.degrees(places).T
    table = [
        fits.Column("RA", "D", "deg", array=phi),
        fits.Column("DEC", "D", "deg", array=90 - theta),
    ]
    table += [fits.Column(name, "E", array=values) for name, values in columns.items()]
    with atomic_write(path) as temporary:
        fits.BinTableHDU.from_columns(table).writeto(temporary)
