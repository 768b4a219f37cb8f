"""What all readers and writers share: naming an input, opening it, and writing without loss."""

import codecs
import gzip
import hashlib
import io
import os
import re
import textwrap
import uuid
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..common import InputError, digest, suggestion, warn_unused
from . import hdf5_links

PARTS = ("column", "x_column", "ordering", "hdu", "nside", "x_at", "frame")
_PACKAGES = {"qp": "qp-prob", "pyarrow.parquet": "pyarrow"}
_SIGNATURES = {
    b"SIMPLE": "fits",
    hdf5_links.SIGNATURE: "hdf5",
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "npz",
    b"PAR1": "parquet",
}
_SNIFFED = 2**16  # bytes of a long text that tell its encoding


class FileDigests(dict[Path, str]):
    """Of the content of files. Each is read once, when it is first asked for.

    That of a folder covers its Parquet files and their partitions.
    """

    def __missing__(self, path: Path) -> str:
        if path.is_dir():
            parts = parquet_files(path)
            found = digest([(p.relative_to(path).parent.parts, _sha256(p)) for p in parts])
        else:
            found = _sha256(path)
        self[path] = found
        return found


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def parquet_files(folder: Path) -> list[Path]:
    """All below a folder. As is the custom, a name that begins with . or _ holds no rows."""
    found = []
    for path in sorted(folder.iterdir()):
        if path.name.startswith((".", "_")) and "=" not in path.name:
            continue
        if path.is_dir():
            found += parquet_files(path)
        elif path.suffix in (".parquet", ".parq", ".pq") or _format(path) == "parquet":
            found.append(path)
    return found


def _is_zipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def _stream(path: Path) -> Any:
    return (gzip.open if _is_zipped(path) else open)(path, "rb")


def _format(path: Path) -> str:
    with _stream(path) as file:
        start = file.read(8)
    return next((name for mark, name in _SIGNATURES.items() if start.startswith(mark)), "text")


@dataclass(frozen=True)
class Source:
    """A file that an option names, and which part of it is meant."""

    option: str
    path: Path
    column: int | str | None = None
    x_column: int | str | None = None
    ordering: str | None = None
    hdu: int | str | None = None
    nside: int | None = None
    x_at: str | None = None
    """Where in its bin each x of a table lies: centre, lower or upper."""
    frame: str | None = None
    digests: FileDigests = field(default_factory=FileDigests, compare=False, repr=False)
    """Shared by the sources of one run."""
    linked: tuple[Path, ...] = field(default=(), compare=False, repr=False)
    """The other files in which an HDF5 file keeps the values that are read."""

    @property
    def digest(self) -> str:
        with self.reading("a file"):
            own, others = self.digests[self.path], [self.digests[path] for path in self.linked]
        return digest(own, others) if others else own

    @property
    def cache_key(self) -> list[Any]:
        """What is read, whatever its name."""
        return [self.digest, *(getattr(self, part) for part in PARTS)]

    def error(self, problem: str) -> InputError:
        return InputError(self.says(problem))

    def says(self, problem: str) -> str:
        return f"{self.option}: '{self.path}' {problem}"

    def warn_unused(self, kind: str, *, used: Collection[str] = ()) -> None:
        """Name the options for choosing a part of a file that mean nothing for this `kind`."""
        idle = (key for key in PARTS if key not in used and getattr(self, key) is not None)
        warn_unused((f"{self.option}.{key}", f"'{self.path}' is {kind}") for key in idle)

    @property
    def is_zipped(self) -> bool:
        return _is_zipped(self.path)

    def open(self) -> Any:
        """The content as a binary file. A zipped one is unzipped whole: readers seek in it."""
        if self.is_zipped:
            return io.BytesIO(gzip.decompress(self.path.read_bytes()))
        return self.path.open("rb")

    def stream(self) -> Any:
        """The content as a binary file that is read from start to end."""
        return _stream(self.path)

    def format(self) -> str:
        """By content, whatever the name: fits, hdf5, npy, npz, parquet or text."""
        with self.reading("a file"):
            if not self.path.is_dir():
                return _format(self.path)
            if parquet_files(self.path):
                return "parquet"
        raise self.error(
            "is a folder without Parquet files. Name a file; or, for a catalogue in several, a "
            f"pattern such as '{self.path / '*.fits'}'."
        )

    def text(self) -> str:
        with self.reading("text"), self.open() as file:
            raw = file.read()
        return raw.decode(_encoding(raw), "replace")

    def lines(self) -> io.TextIOWrapper:
        """The same, as a file, for a text that may be long."""
        with self.stream() as file:
            encoding = _encoding(file.read(_SNIFFED))
        return io.TextIOWrapper(self.stream(), encoding, "replace")

    @contextmanager
    def reading(self, what: str) -> Iterator[None]:
        """Report whatever a library raises on a damaged file as an input error."""
        try:
            yield
        except (InputError, MemoryError):
            raise
        except ModuleNotFoundError as error:
            package = _PACKAGES.get(str(error.name), error.name)
            raise self.error(f"needs another package. Install it: pip install {package}") from error
        except Exception as error:
            cause = textwrap.shorten(str(error).strip().partition("\n")[0], 160)
            problem = (
                f"cannot be read as {what} ({cause}). Check that it is whole and of that kind."
            )
            raise self.error(problem) from error

    def check_format(self, found: int, newest: int) -> None:
        """Raise if one of our own files has a format version that this release does not know."""
        if found > newest:
            raise self.error("was written by a later release of cobaya_pclcov. Upgrade.")

    def find_column(self, wanted: int | str, names: Sequence[str], count: int) -> int:
        """A column by its name, in any case, or by its number from 0."""
        if isinstance(wanted, int):
            if not 0 <= wanted < count:
                raise self.error(f"has no column {wanted}. They are numbered 0 to {count - 1}.")
            return wanted
        lowered = [name.lower() for name in names]
        if wanted.lower() not in lowered:
            hint = suggestion(wanted, names) if names else "It has no header: give a number from 0."
            raise self.error(f"has no column '{wanted}'. {hint}")
        return lowered.index(wanted.lower())


def _encoding(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if raw[:200].count(0) > len(raw[:200]) / 4:
        return "utf-16-le" if raw[0] else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(raw)
    except UnicodeDecodeError:  # a legacy code page: they all agree on numbers
        return "cp1252"
    return "utf-8-sig"


def file_stem(name: str) -> str:
    """A name as part of a file's name. What a path or a pattern would interpret becomes %XX."""
    return re.sub(r"""^\.|[\x00-\x1f/\\:*?"<>|\[\]%]""", lambda m: f"%{ord(m[0]):02X}", name)


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """A temporary name that becomes `path` once the write is whole. Needs no lock."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".partial-{uuid.uuid4().hex}-{path.name}")
    try:
        yield temporary
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)
