"""Limits far beyond any real run, which keep a slip of the keyboard from reaching the numerics."""

from collections.abc import Mapping

from .sections import Section

MOST_NSIDE = 2**29  # HEALPix's own
MOST_ELL = 10**8
MOST_REPEATS = 10**7
"""Of simulations, and of templates."""


def refuse_above(section: Section, **limits: float) -> None:
    for key, limit in limits.items():
        if section.is_number(key) and (value := section.number(key)) > limit:
            raise section.error(key, f"{value:g} is too high. It must be at most {limit:g}.")


def check_tracer_sizes(tracer: Section) -> None:
    """CCL's growth ends at z = 10⁴."""
    refuse_above(tracer, z_source=5000, sigma_e=1e30, bias=1e30, magnification=1e30, beam=1e6)
    if isinstance(tracer.raw("nz"), Mapping):
        nz = tracer.section("nz", None)
        refuse_above(nz, mean=2000, sigma=300)
        if nz.is_number("sigma") and 0 < nz.number("sigma") < 1e-12:
            raise nz.error("sigma", "it is too narrow to integrate. 1e-4 acts as a single plane.")
