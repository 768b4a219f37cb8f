"""Small, seeded catalogues on a cap with a hole, and the runs that read them."""

import healpy as hp
import numpy as np
from astropy.table import Table
from runs import G1, LIKELIHOOD, S1, analysis_of, quick_info

PLACES = {"ra": "RA", "dec": "DEC"}
SHAPES = PLACES | {"weight": "W", "e1": "E1", "e2": "E2"}
LMAX, EDGES = 47, [2, 12, 24, 36, 48]


def completeness(ra, dec):
    vectors = hp.ang2vec(ra, dec, lonlat=True)
    inside = (vectors @ hp.ang2vec(40, -30, lonlat=True) > 0.3) & (vectors[:, 0] < 0.98)
    return inside * (0.8 + 0.2 * vectors[:, 1])


def mask(nside=16):
    return completeness(*hp.pix2ang(nside, np.arange(12 * nside**2), lonlat=True))


def scattered(count, seed, sigma=0.28):
    """In proportion to `mask()`, with weights, noise-like shapes and redshifts."""
    rng = np.random.default_rng(seed)
    ra, dec = 360 * rng.random(6 * count), np.degrees(np.arcsin(rng.uniform(-1, 1, 6 * count)))
    kept = np.flatnonzero(rng.random(len(ra)) < mask()[hp.ang2pix(16, ra, dec, lonlat=True)])[
        :count
    ]
    weights, (e1, e2) = rng.uniform(0.3, 1.7, count), sigma * rng.normal(size=(2, count))
    columns = {"RA": ra[kept], "DEC": dec[kept], "W": weights, "E1": e1, "E2": e2}
    return Table(columns | {"Z": rng.normal(0.9, 0.15, count)})


def inputs(count=3000, sigma=0.28):
    """The sources, the lenses, the randoms and a map of convergence."""
    kappa = 0.01 * np.random.default_rng(4).normal(size=len(mask()))
    return scattered(count, 1, sigma), scattered(count, 2), scattered(4 * count, 3), kappa


def write_all(count=3000, sigma=0.28):
    *tables, kappa = inputs(count, sigma)
    for name, table in zip(("sources", "lenses", "randoms"), tables, strict=True):
        table.write(f"{name}.fits")
    hp.write_map("mask.fits", mask(), dtype=float)
    hp.write_map("kappa.fits", kappa, dtype=float)
    return tables


def tracers(*names):
    lenses = {"catalog": {"file": "lenses.fits", "weight": "W", **PLACES}}
    every = {
        "s": S1 | {"mask": None, "catalog": {"file": "sources.fits", **SHAPES}},
        "g": G1
        | lenses
        | {"mask": None, "randoms": {"file": "randoms.fits", "weight": "W", **PLACES}},
        "m": G1 | lenses | {"mask": "mask.fits"},
        "k": {"type": "cmb_lensing", "mask": "mask.fits", "map": "kappa.fits", "noise": 4e-7},
    }
    return {name: every[name] for name in names}


def catalog_info(*names, **options):
    """An option that is None is left out."""
    defaults = {"nside": None, "lmax": LMAX, "bandpowers": {"edges": EDGES}, "data": "maps"}
    defaults |= {"b_modes": True, "covariance": {"method": "corrected", "non_gaussian": False}}
    return quick_info(**defaults | {"tracers": tracers(*names)} | options)


def changed(info, tracer, **catalog):
    """With these options of a tracer's catalogue replaced."""
    info["likelihood"][LIKELIHOOD]["tracers"][tracer]["catalog"] |= catalog
    return info


def bandpowers(tracer="s", **catalog):
    return analysis_of(changed(catalog_info(tracer), tracer, **catalog)).data


def dust(nside=16):
    """Two maps without a mean under `mask()`, and a pair for shear."""
    x, y, z = hp.pix2vec(nside, np.arange(12 * nside**2))
    maps = np.array([np.sin(9 * x + 4 * z), np.cos(25 * y) * z, np.sin(14 * y), np.cos(11 * z + x)])
    return maps - np.average(maps, 1, mask(nside))[:, None]


def at_rows(maps, table):
    return maps[..., hp.ang2pix(16, table["RA"], table["DEC"], lonlat=True)]


def contaminated():
    """A PSF column and `dust()` are in the sources' shapes, and `dust()` in the lenses' weights."""
    sources, lenses, randoms, _ = inputs()
    sources["P1"], sources["P2"] = np.random.default_rng(5).normal(size=(2, len(sources)))
    sources["P1"] += 3 * np.sin(np.radians(8 * sources["DEC"]))
    for e, psf, pattern in zip(
        ("E1", "E2"), ("P1", "P2"), at_rows(dust()[2:], sources), strict=True
    ):
        sources[e] += 0.02 * sources[psf] + 0.05 * pattern
    lenses["W"] *= 1 + [0.2, 0.1] @ at_rows(dust()[:2], lenses)
    randoms["SEEING"] = at_rows(dust()[1], randoms)
    return sources, lenses, randoms


def with_templates(*names):
    """Writes those inputs, and gives the tracers that deproject them."""
    write_all()
    for name, table in zip(("sources", "lenses", "randoms"), contaminated(), strict=True):
        table.write(f"{name}.fits", overwrite=True)
    for index, values in enumerate(dust()):
        hp.write_map(f"dust{index}.fits", values, dtype=float)
    templates = {
        "s": [{"columns": ["P1", "P2"]}, ["dust2.fits", "dust3.fits"]],
        "g": ["dust0.fits", {"columns": "SEEING"}],
        "m": "dust[01].fits",
    }
    return {name: own | {"templates": templates.get(name)} for name, own in tracers(*names).items()}
