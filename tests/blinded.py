"""Small blinded runs that the tests share."""

from pathlib import Path

from runs import LIKELIHOOD, quick_info

from cobaya_pclcov.options.likelihood import parse_options

KEY, OTHER_KEY = "0123456789abcdef0123456789abcdef", "fedcba9876543210fedcba9876543210"
RANGES = {"S8": 0.05, "omegam": 0.03}
WIDE = {
    "omegam": {"prior": {"min": 0.15, "max": 0.5}},
    "sigma8": {"prior": {"min": 0.5, "max": 1.2}},
}
LINEAR = {"matter_power_spectrum": "linear"}


def plain_info(params=WIDE, theory=LINEAR, **options):
    return quick_info(params=params, theory=theory, **options)


def blinded_info(ranges=RANGES, key=KEY, **changes):
    Path("blind.key").write_text(key)
    return plain_info(blind={"key": "blind.key", "shifts": ranges}, **changes)


def blind_of(info):
    return parse_options(info["likelihood"][LIKELIHOOD]).blind


def shifts_of(info):
    blind = blind_of(info)
    return {name: blind.shift(name) for name in blind.ranges}
