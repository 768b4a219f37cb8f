"""The option `blind`, and what is drawn from its key. docs/conventions.md states the derivation,
which no release may change: blinded data must stay what they were."""

import codecs
import hmac
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from ..common import near_miss
from .sections import Files, Section

_EXAMPLE = "{key: blind.key, shifts: {S8: 0.05, omegam: 0.03}}"
_SHORTEST, _FEWEST_SYMBOLS = 20, 8


@dataclass(frozen=True)
class Blind:
    path: Path
    """Of the key. It is not among `Options.files`, whose plain digests are stored."""
    ranges: dict[str, float]
    """Each shift lies within ± this. Sorted by name."""
    key: bytes = field(repr=False)
    must_matter: bool = True
    """False for points beside the fitted ones, which a shift need not reach."""

    def shift(self, name: str) -> float:
        fraction = int.from_bytes(self._hash(f"shift {name}")[:6], "big") / 2**48
        return self.ranges[name] * (2 * fraction - 1)

    @property
    def key_mark(self) -> str:
        """Tells keys apart, and gives neither the key nor a shift."""
        return self._hash("mark").hex()[:12]

    @property
    def mark(self) -> str:
        """`key_mark`, and then what tells `ranges` apart."""
        listing = " ".join(f"{name} {amount:.9e}" for name, amount in self.ranges.items())
        return self.key_mark + self._hash(f"ranges {listing}").hex()[:8]

    @property
    def is_guessable(self) -> bool:
        return len(self.key) < _SHORTEST or len(set(self.key)) < _FEWEST_SYMBOLS

    def _hash(self, purpose: str) -> bytes:
        return hmac.digest(self.key, f"pclcov {purpose}".encode(), "sha256")


def key_command(path: Path) -> str:
    """For any shell. It never replaces a file."""
    code = "import secrets, sys; print(secrets.token_hex(32), file=open(sys.argv[1], 'x'))"
    return f'python -c "{code}" "{path}"'


def parse_blind(top: Section, files: Files) -> Blind | None:
    if "blind" not in top or (top.is_flag("blind") and not top.flag("blind")):
        return None
    if not isinstance(top.raw("blind"), Mapping):
        raise top.error("blind", f"expected a key file and the ranges of the shifts: {_EXAMPLE}.")
    section = top.section("blind", ("key", "shifts"))
    if "key" not in section or isinstance(section.raw("key"), Mapping | list):
        raise section.error(
            "key", f"name a key file: {_EXAMPLE}. To make one: {key_command(Path('blind.key'))}"
        )
    given = section.raw("shifts")
    if not (isinstance(given, Mapping) and given) or any(x is None for x in given.values()):
        raise section.error("shifts", f"give each parameter its largest shift: {_EXAMPLE}.")
    shifts, path = section.section("shifts", None), files.resolve(section.raw("key"))
    ranges = {name: shifts.number(name, above=0) for name in sorted(shifts.names)}
    return Blind(path, ranges, _read_key(section, path))


def _read_key(section: Section, path: Path) -> bytes:
    remedy = (
        "If the analysis has a key already, restore that one. To make a new one: "
        + key_command(path)
    )
    try:
        key = _plain(path.read_bytes())
    except FileNotFoundError:
        hint = near_miss(path.name, (other.name for other in path.parent.glob("*")))
        raise section.error("key", f"there is no file '{path}'.{hint} {remedy}") from None
    except OSError as error:
        raise section.error("key", f"'{path}' cannot be read: {error.strerror}.") from None
    if not key:
        raise section.error("key", f"'{path}' is empty. Delete it. {remedy}")
    return key


def _plain(content: bytes) -> bytes:
    """Without what editors and shells add. `Source.text` guesses, and may come to guess better."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        with suppress(UnicodeError):  # random bytes may begin so
            content = content.decode("utf-16").encode()
    return b" ".join(content.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a").split())
