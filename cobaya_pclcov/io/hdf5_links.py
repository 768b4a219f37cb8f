"""Opening an HDF5 file, and following its links and virtual datasets into other files."""

import glob
import gzip
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

SIGNATURE = b"\x89HDF"
_LARGEST_BLANK = -1e30  # HEALPix's UNSEEN lies below


class Reach(NamedTuple):
    """Where the values of an item lie."""

    files: list[Path]
    lost: list[str]
    """What it points to in vain. HDF5 would fill in zeros for it."""
    gaps: tuple[str, ...] = ()
    """The virtual datasets that it fills up likewise, since parts of them have no source."""


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """By name, since links are relative to it. Those of a zipped file lead nowhere."""
    import h5py

    if not h5py.is_hdf5(path):
        with gzip.open(path) as content, h5py.File(content) as file:
            yield file
        return
    try:
        file = h5py.File(path)
    except OSError:  # some file systems have no locks
        file = h5py.File(path, locking=False)
    with file:
        yield file


def walk(group: Any, above: tuple[Any, ...] = ()) -> Iterator[tuple[str, Any]]:
    """All below a group, by its path from there. A link that leads nowhere gives None."""
    import h5py

    for name in group:
        item = _follow(group, name)
        yield name, item
        # Links may form a loop.
        if isinstance(item, h5py.Group) and item not in (*above, group):
            for path, below in walk(item, (*above, group)):
                yield f"{name}/{path}", below


def dead_links(group: Any) -> str:
    """A space and a sentence on the links that lead nowhere; empty if none does."""
    described = []
    for path, item in walk(group):
        if item is None:
            link = group.get(path, getlink=True)
            described.append(f"{path} (to {getattr(link, 'filename', link.path)})")
    if not described:
        return ""
    return f" These links lead nowhere: {', '.join(described)}. {_remedy(group)}"


def lost_values(dataset: Any) -> str | None:
    """The problem with a virtual dataset whose values are not all there."""
    _, lost, gaps = reach(dataset)
    if lost:
        return f"takes {dataset.name} from {lost[0]}, which cannot be found. {_remedy(dataset)}"
    if gaps:
        return (
            f"has no source for a part of the virtual dataset {gaps[0]}, which would read as its "
            "fill value. Give all of it a source, or the fill value NaN."
        )
    return None


def other_files(file: Any, paths: Iterable[str]) -> list[Path]:
    """Those that hold the items at these paths, what lies below them, or a group on the way."""
    items = []
    for path in paths:
        item = file
        for name in filter(None, path.split("/")):
            if hasattr(item, "keys"):  # else the name is that of a field
                item = _follow(item, name)
                items.append(item)
        if hasattr(item, "keys"):
            items += [below for _, below in walk(item)]
    found = [other for item in items if item is not None for other in reach(item).files]
    return [other for other in dict.fromkeys(found) if not other.samefile(file.filename)]


def points_elsewhere(path: Path) -> bool:
    """Whether this is an HDF5 file with content in others. Damage is left to its reader."""
    with suppress(OSError):
        with path.open("rb") as start:
            if start.read(len(SIGNATURE)) != SIGNATURE:
                return False
        with open_hdf5(path) as file:
            return bool(other_files(file, ["/"]))
    return False


def reach(item: Any, above: tuple[Any, ...] = ()) -> Reach:
    """Of a group, only the file that it is in."""
    files, lost, gaps = [], [], tuple[str, ...]()
    if not _is_zipped(item):
        files.append(Path(item.file.filename))
    for raw, _, _ in getattr(item, "external", None) or ():
        if Path(raw).is_file():
            files.append(Path(raw))
    if getattr(item, "is_virtual", False) and item not in above:
        for (file_name, name), size in _sources(item).items():
            found = _reach_of_source(item, file_name, name, size, (*above, item))
            files += found.files
            lost += found.lost
            gaps += found.gaps
        if _hides_gaps(item):
            gaps += (item.name,)
    return Reach(files, lost, gaps)


def _sources(dataset: Any) -> dict[tuple[str, str], int]:
    """The file and name of each source of a virtual dataset, with the rows that it must have."""
    import h5py

    sizes: dict[tuple[str, str], int] = {}
    for _, file_name, name, space in dataset.virtual_sources():
        size = sizes.get((file_name, name), 0)
        if None not in dataset.maxshape and space.get_select_type() == h5py.h5s.SEL_HYPERSLABS:
            _, last = space.get_select_bounds()
            size = max(size, last[0] + 1)
        sizes[file_name, name] = size
    return sizes


def _hides_gaps(dataset: Any) -> bool:
    """Whether parts of a virtual dataset have no source, and would pass for measurements."""
    if dataset.dtype.kind == "f" and not float(dataset.fillvalue) > _LARGEST_BLANK:
        return False
    if None in dataset.maxshape:  # it ends where its sources do
        return False
    return bool(
        sum(p.vspace.get_select_npoints() for p in dataset.virtual_sources()) < dataset.size
    )


def _reach_of_source(
    item: Any, file_name: str, name: str, size: int, above: tuple[Any, ...]
) -> Reach:
    def within(file: Any) -> Reach:
        if "%b" in name:  # a numbered series of datasets
            return reach(file)
        source = _follow(file, name.replace("%%", "%"))
        if source is None:
            return Reach([], [f"{name} in {file_name}"])
        if size and len(source) < size:  # HDF5 would read on into whatever follows
            return Reach([], [f"the end of {name} in {file_name}"])
        return reach(source, above)

    if file_name == ".":
        return within(item.file)
    paths = [] if _is_zipped(item) else _find(file_name, Path(item.file.filename))
    files, lost, gaps = [], [] if paths else [file_name], tuple[str, ...]()
    for path in paths:
        try:
            with open_hdf5(path) as file:
                found = within(file)
        except OSError:
            found = Reach([], [file_name])
        files += found.files
        lost += found.lost
        gaps += found.gaps
    return Reach(files, lost, gaps)


def _find(name: str, parent: Path) -> list[Path]:
    """The source of a virtual dataset, in the order in which HDF5 looks. `%b` numbers a series."""
    given = Path(name.replace("%%", "%"))
    places = [given] if given.is_absolute() else []
    relative = given.name if given.is_absolute() else given
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(parent.parent))
    folders = [Path(prefix) for prefix in prefixes.split(os.pathsep) if prefix]
    folders += [parent.parent, Path(), parent.resolve().parent]
    places += [folder / relative for folder in folders]
    for place in places:
        if found := sorted(glob.glob(glob.escape(str(place)).replace("%b", "[0-9]*"))):
            return list(map(Path, found))
    return []


def _follow(group: Any, name: str) -> Any:
    import h5py

    with suppress(KeyError, OSError, RuntimeError):
        if not (_is_zipped(group) and isinstance(group.get(name, getlink=True), h5py.ExternalLink)):
            return group[name]
    return None


def _is_zipped(item: Any) -> bool:
    return bool(item.file.driver == "fileobj")


def _remedy(item: Any) -> str:
    if _is_zipped(item):
        return "Unzip the file, so that it can point to others."
    return "Put what it points to in its place, relative to this file."
