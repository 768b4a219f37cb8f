"""Reading a run's YAML file, as far as a command needs it, without starting a sampler."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cobaya.input import update_info
from cobaya.yaml import InputSyntaxError, yaml_load

from ..analysis.analysis import Analysis
from ..common import InputError, suggestion
from ..components.reporting import check_indentation
from ..components.roles import TablesUser, blocks_of
from ..components.run import Run
from ..io.files import Source
from ..likelihood import PseudoCl
from ..logs import merged_warnings
from ..options.likelihood import parse_options
from ..parallel.cluster import announced_workers
from ..spectra.parameters import NAMES
from ..survey.loading import load_survey


def read_yaml(source: Source) -> Any:
    try:
        return yaml_load(source.text().replace("\x1a", ""), file_name=str(source.path))
    except InputSyntaxError as error:
        raise source.error(f"is not valid YAML. {error}") from None


def read_input(path: Path) -> dict[str, Any]:
    """Cobaya's input, as the user wrote it."""
    source = Source("RUN.yaml", path)
    if not path.is_file():
        raise source.error("does not exist. `pclcov example quickstart` writes one to start from.")
    info = read_yaml(source)
    if not isinstance(info, dict) or not isinstance(info.get("likelihood"), dict):
        raise source.error("has no `likelihood` block. Add one with cobaya_pclcov.PseudoCl.")
    return info


def load_info(path: Path) -> dict[str, Any]:
    """The same with the defaults filled in."""
    given = read_input(path)
    check_indentation(given, PseudoCl.get_defaults())
    return update_info(given)


def likelihoods_in(info: dict[str, Any]) -> list[str]:
    """The names of the instances of ours."""
    if not (ours := list(blocks_of(info, "likelihood", TablesUser))):
        raise InputError("likelihood: cobaya_pclcov.PseudoCl is not among them. Add it.")
    return ours


def choose_likelihood(info: dict[str, Any], name: str | None) -> str:
    """The instance of our likelihood that has this name, or else the only one."""
    ours = likelihoods_in(info)
    if name not in ours and (name or len(ours) > 1):
        raise InputError(f"--likelihood: name one of the run's. {suggestion(name, ours)}")
    return name or ours[0]


@merged_warnings()
def load_analysis(
    info: dict[str, Any], name: str | None, changes: Mapping[str, Mapping[str, Any]] | None = None
) -> Analysis:
    """`name` chooses among instances of the likelihood. `changes` replaces nested options,
    for the commands that simulate."""
    given = dict(info["likelihood"][choose_likelihood(info, name)])
    for section, values in (changes or {}).items():
        if isinstance(present := given.get(section) or {}, Mapping):
            given[section] = {**present, **{k: v for k, v in values.items() if v is not None}}
    options = parse_options(given)
    survey, run = load_survey(options, announced_workers(options.threads)), Run(info)
    if len(info["likelihood"]) == 1 and len(info.get("theory") or ()) <= 1:
        run.check_all_used([*NAMES, *survey.nuisance])
    run.warn_if_unused(survey.grid)
    return Analysis(survey, run.parameters(survey), simulating=changes is not None)
