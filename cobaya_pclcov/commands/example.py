"""`pclcov example`."""

from argparse import Namespace
from pathlib import Path

from ..common import InputError, suggestion


def examples() -> dict[str, Path]:
    """A wheel has them inside the package, and a checkout beside it."""
    package = Path(__file__).parents[1]
    folder = next(
        p / "yaml_examples" for p in (package, package.parent) if (p / "yaml_examples").is_dir()
    )
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def run(args: Namespace) -> None:
    known = examples()
    if args.name is None:
        for name, path in known.items():
            print(f"{name:12}{path.read_text(encoding='utf-8').splitlines()[0].lstrip('# ')}")
        return
    name = args.name.removesuffix(".yaml")
    if name not in known:
        raise InputError(f"There is no example '{name}'. {suggestion(name, known)}")
    target, content = Path(known[name].name), known[name].read_bytes()
    if target.exists() and target.read_bytes() != content and not args.force:
        raise InputError(
            f"'{target}' exists and differs from the example. Rename it, or add --force."
        )
    target.write_bytes(content)
    print(f"Wrote {target}.")
