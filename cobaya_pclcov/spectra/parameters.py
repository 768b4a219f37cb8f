"""The cosmological parameters: their names, defaults and alternatives."""

from collections.abc import Collection, Mapping

from .tables import Tables

DEFAULTS = {
    "omegam": 0.315,
    "omegab": 0.045,
    "H0": 67.0,
    "mnu": 0.0,
    "w": -1.0,
    "wa": 0.0,
    "omk": 0.0,
    "ns": 0.96,
    "sigma8": 0.8402,
    "As": 2.1e-9,
}
ALTERNATIVES = (("sigma8", "As", "S8"), ("omegam", "omch2"), ("omegab", "ombh2"))
"""Of each group, the first that is given is read."""
FEEDBACK = {
    "HMCode_logT_AGN": ("mead2020_feedback",),
    "HMCode_A_baryon": ("mead", "mead2015", "mead2016"),
    "HMCode_eta_baryon": ("mead", "mead2015", "mead2016"),
}
"""With the versions of HMcode that read each, and first the one that it implies."""
SLOW = ("omegam", "omch2", "omegab", "ombh2", "H0", "mnu", "w", "wa", "omk")
"""These need a run of the Boltzmann code."""
FAST = ("sigma8", "As", "S8", "ns", *FEEDBACK)
NAMES = (*SLOW, *FAST)


def overridden(names: Collection[str]) -> dict[str, str]:
    """The parameters that are not read when these are given, each with the one that is."""
    found: dict[str, str] = {}
    for group in ALTERNATIVES:
        if given := [name for name in group if name in names]:
            found |= {name: given[0] for name in group if name != given[0]}
    return found


def complete(params: Mapping[str, float]) -> dict[str, float]:
    """The cosmological parameters among these, with defaults, and one of each group."""
    given = {name: float(params[name]) for name in NAMES if name in params}
    unread = overridden(given if set(ALTERNATIVES[0]) & set(given) else [*given, "sigma8"])
    return {name: value for name, value in (DEFAULTS | given).items() if name not in unread}


def derived(tables: Tables, params: Mapping[str, float]) -> dict[str, float]:
    """Every parameter that has an alternative. `params` are the inputs."""
    summary, h2 = tables.summary, (params.get("H0", DEFAULTS["H0"]) / 100) ** 2
    return {
        "S8": summary.sigma8 * (summary.omegam / 0.3) ** 0.5,
        "sigma8": summary.sigma8,
        "As": summary.As,
        "omegam": summary.omegam,
        "omegab": summary.omegab,
        "ombh2": summary.omegab * h2,
        "omch2": summary.omegac * h2,
    } | dict(params)
