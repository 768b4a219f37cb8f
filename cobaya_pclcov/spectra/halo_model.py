"""CCL's halo model of the matter, for any cosmology's tables."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common import Array, InputError, suggestion
from ..parallel.compiled import compiled
from .tables import C_KM_S, Tables

K_STEP = 0.07  # in ln k, and so in ln ℓ; set by the trispectrum's narrow valley along k = k'
Z_STEP = 0.1  # in ln(1 + z)
_K_RANGE = 2e-4, 150.0  # 1/Mpc
_Z_MAX = 12.0  # the terms go as the sixth power of the growth, so that nothing earlier counts


@dataclass(frozen=True)
class HaloSettings:
    """By CCL's names. The profile is NFW."""

    mass_function: str = "Tinker10"
    halo_bias: str = "Tinker10"
    concentration: str = "Duffy08"
    mass_def: str = "200m"


def halo_tables(tables: Tables, settings: HaloSettings, connected: bool) -> dict[str, Array]:
    """The arguments of `covariance.HaloModel`."""
    from pyccl import CCLError, halos

    calculator, profile = _ingredients(settings)
    grid, cosmo = tables.grid, _cosmology(tables)
    span = np.log1p(min(_Z_MAX, grid.z[-1]))
    z = np.expm1(np.linspace(0, span, int(span / Z_STEP) + 4))
    log_k = np.arange(np.log(_K_RANGE[0]), np.log(_K_RANGE[1]), K_STEP)
    nodes = {"lk_arr": log_k, "a_arr": 1 / (1 + z[::-1])}
    try:
        # The first side is that of one density of bias 1, and the second that of the matter.
        counted, response = halos.halomod_Tk3D_SSC_linear_bias(
            cosmo, calculator, prof=profile, is_number_counts1=True, **nodes
        ).get_spline_arrays()[3]
        found = {"response": response, "power": response - counted}
        found["linear"] = cosmo.get_linear_power()(np.exp(log_k), nodes["a_arr"])
        if connected:
            found["trispectrum"] = halos.halomod_Tk3D_cNG(
                cosmo,
                calculator,
                profile,
                p_of_k_a=_quick_linear(cosmo, tables),
                separable_growth=True,
                **nodes,
            ).get_spline_arrays()[3][0]
    except (CCLError, ValueError) as error:
        raise InputError(f"covariance.halo_model: CCL failed ({error}). Choose another.") from error
    chi = grid.z_interpolation(z) @ tables.distance
    if np.any(np.diff(chi) <= 0):
        raise InputError("covariance.non_gaussian: the fiducial omk is too negative. Raise it.")
    return {"chi": chi, "k": np.exp(log_k), **{name: table[::-1] for name, table in found.items()}}


def _quick_linear(cosmo: Any, tables: Tables) -> Any:
    """The linear spectrum, read ten times faster. The trispectrum reads it 10⁸ times."""
    import pyccl
    from scipy.interpolate import CubicSpline

    log_k = np.log(tables.k)
    pieces = np.ascontiguousarray(CubicSpline(np.arange(len(log_k)), tables.log_linear).c.T)

    class Separable(pyccl.Pk2D):
        def __call__(self, k: Array, a: float, cosmo_: Any = None, **_: Any) -> Array:
            position = (np.log(np.maximum(k, 1e-30)) - log_k[0]) / (log_k[1] - log_k[0])
            compiled(_read_spline)(pieces, position.reshape(-1))
            return np.exp(position, out=position) * cosmo.growth_factor(a) ** 2

    times, nodes, power = cosmo.get_linear_power().get_spline_arrays()
    return Separable(a_arr=times, lk_arr=nodes, pk_arr=np.log(power))


def _read_spline(pieces: Array, positions: Array) -> None:
    """In place, and straight beyond the ends."""
    for i in range(len(positions)):
        piece = min(max(int(positions[i]), 0), len(pieces) - 1)
        x = positions[i] - piece
        inside = min(max(x, 0.0), 1.0)
        a, b, c, d = pieces[piece, 0], pieces[piece, 1], pieces[piece, 2], pieces[piece, 3]
        positions[i] = (a * inside + b) * inside**2 + c * x + d


def _ingredients(settings: HaloSettings) -> tuple[Any, Any]:
    from pyccl import halos

    def make(option: str, family: Any, **arguments: Any) -> Any:
        name = getattr(settings, option)
        known = {kind.name.lower(): kind for kind in _descendants(family) if hasattr(kind, "name")}
        if name.lower() not in known:
            hint = suggestion(name, (kind.name for kind in known.values()))
            raise InputError(f"covariance.halo_model.{option}: CCL has no '{name}'. {hint}")
        try:
            return known[name.lower()](**arguments)
        except (ValueError, TypeError, ImportError) as error:
            raise InputError(
                f"covariance.halo_model.{option}: {name} cannot be used with the mass_def "
                f"{settings.mass_def} ({error}). Choose another of either."
            ) from error

    try:
        mass_def = halos.MassDef.from_name(settings.mass_def.lower())
    except (ValueError, KeyError) as error:
        raise InputError(
            f"covariance.halo_model.mass_def: '{settings.mass_def}' is not understood. Give one "
            "such as 200m, 200c, 500c or vir."
        ) from error
    calculator = halos.HMCalculator(
        mass_function=make("mass_function", halos.MassFunc, mass_def=mass_def),
        halo_bias=make("halo_bias", halos.HaloBias, mass_def=mass_def),
        mass_def=mass_def,
    )
    concentration = make("concentration", halos.Concentration, mass_def=mass_def)
    return calculator, halos.HaloProfileNFW(mass_def=mass_def, concentration=concentration)


def _descendants(family: Any) -> list[Any]:
    return [k for child in family.__subclasses__() for k in (child, *_descendants(child))]


def _cosmology(tables: Tables) -> Any:
    """With the tables' growth and linear spectrum. Neutrinos count as cold, and dark energy has
    the constant w that gives the tables' expansion near z = 0.5; that only converts masses."""
    import pyccl

    grid, summary = tables.grid, tables.summary
    a, growth = 1 / (1 + grid.z[::-1]), tables.growth[::-1]
    early = np.geomspace(1e-4, a[0], 40)[:-1]  # matter rules there
    a, growth = np.append(early, a), np.append(growth[0] * early / a[0], growth)
    node = min(int(np.searchsorted(grid.z, 0.5)), grid.n_z - 1)
    expansion = 1 + grid.z[node]
    dark = (tables.hubble[node] / tables.hubble[0]) ** 2 - summary.omegam * expansion**3
    dark -= (1 - summary.closure) * expansion**2
    with np.errstate(all="ignore"):
        w = np.log(dark / (summary.closure - summary.omegam)) / (3 * np.log(expansion)) - 1
    return pyccl.CosmologyCalculator(
        Omega_c=summary.omegam - summary.omegab,
        Omega_b=summary.omegab,
        Omega_k=1 - summary.closure,
        h=tables.hubble[0] * C_KM_S / 100,
        n_s=float(np.diff(tables.log_linear[:2])[0] / np.diff(np.log(tables.k[:2]))[0]),
        sigma8=summary.sigma8,
        w0=float(w) if -3 < w < 0 else -1.0,
        growth={"a": a, "growth_factor": growth, "growth_rate": np.gradient(*np.log([growth, a]))},
        pk_linear={
            "a": a,
            "k": tables.k,
            "delta_matter:delta_matter": np.outer(growth**2, np.exp(tables.log_linear)),
        },
    )
