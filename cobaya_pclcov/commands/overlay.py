"""Laying a partial YAML file, such as a variant or a contaminant, over a run's input.

Dictionaries merge, at any depth. Anything else, lists included, replaces what was there, and
null removes it. What the run has and cannot stand beside the new options gives way.
"""

import re
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

from cobaya.component import ComponentNotFoundError
from cobaya.input import update_info
from cobaya.log import LoggedError, NoLogging
from cobaya.parameterization import expand_info_param

from ..common import InputError, log, near_miss, shortened, suggestion
from ..components.roles import TablesSupplier, TablesUser, blocks_of
from ..io.files import Source
from ..io.spectra.sacc_reader import SaccFile
from ..options.likelihood import parse_options
from ..options.merging import merged
from ..options.sections import listed
from .loading import likelihoods_in, read_input, read_yaml

_ROLES = {"likelihood": TablesUser, "theory": TablesSupplier}
_OF_MODEL = (*_ROLES, "params", "prior")
_OF_RUNNING = ("sampler", "output", "post", "resume", "force", "test", "debug", "timing")


def overlaid(run: Path, changes: Source) -> dict[str, Any]:
    """As `load_info(run)`, with the changes. If they change nothing it is equal, with a warning."""
    if not changes.path.is_file():
        raise changes.error("does not exist.")
    given, base = read_yaml(changes) or {}, read_input(run)
    if not isinstance(given, dict):
        raise changes.error("must hold a part of a run's input, such as `params: {A_IA: 0}`.")
    try:
        info = update_info(_with_changes(base, given))
        likelihoods_in(info)
    except (InputError, LoggedError) as error:
        raise changes.error(f"does not fit the run. {error}") from None
    if info == update_info(base):
        log.warning("%s: '%s' changes nothing in the run's model.", changes.option, changes.path)
    return info


def _with_changes(base: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    info = deepcopy(dict(base))
    for key, block in given.items():
        if key in _OF_RUNNING or key == "packages_path":
            continue
        if key not in _OF_MODEL:
            hint = near_miss(key, _OF_MODEL) or " Nest the options as in the run's file."
            raise InputError(f"{key}: expected one of {', '.join(_OF_MODEL)}.{hint}")
        _check_dictionary(key, block)
        for name, options in (block or {}).items():
            if not isinstance(name, str):
                raise InputError(f"{key}: expected names, but found {name!r}.")
            if key in _ROLES and not isinstance(options, str):
                _check_dictionary(f"{key}.{name}", options)
    _list_stored_tracers(info, given)
    base = deepcopy(info)
    for kind in _ROLES:
        if given.get(kind):
            info[kind] = _components(kind, info, given[kind])
    if given.get("params"):
        info["params"] = _parameters(info.get("params") or {}, given["params"])
    if "prior" in given:
        _check_present("prior", info.get("prior") or {}, given["prior"] or {})
        info["prior"] = merged(info.get("prior"), given["prior"]) or {}
    _follow_likelihoods(info, base, given)
    return info


def _check_dictionary(option: str, value: Any) -> None:
    if value is not None and not isinstance(value, Mapping):
        raise InputError(f"{option}: expected a dictionary, but found {value!r}.")


def _list_stored_tracers(info: dict[str, Any], given: Mapping[str, Any]) -> None:
    """In place. A run that lists none fits all of its SACC file's, and must go on doing so."""
    for name, changes in (given.get("likelihood") or {}).items():
        block = info["likelihood"].get(name)
        are_options = isinstance(block, dict) and isinstance(changes, Mapping)
        if are_options and changes.get("tracers") and not block.get("tracers"):
            is_ours = blocks_of({"likelihood": {name: block}}, "likelihood", TablesUser)
            if is_ours and isinstance(data := parse_options(block).data, Source):
                block["tracers"] = {tracer: {} for tracer in SaccFile(data).modelled_tracers}


def _check_present(option: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> None:
    for name, value in new.items():
        if value is None and name not in old:
            hint = suggestion(name, old) if old else "It lists none."
            raise InputError(f"{option}.{name}: null removes it, but the run has no such. {hint}")


def _components(kind: str, info: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    blocks = dict(info.get(kind) or {})
    for name, options in given.items():
        if name not in blocks:
            _check_addition(kind, info, name, options)
            blocks[name] = options
        elif options is None:
            del blocks[name]
        else:
            if isinstance(options, Mapping) and isinstance(options.get("tracers"), Mapping):
                tracers = (blocks[name] or {}).get("tracers") or {}
                _check_present("tracers", tracers, options["tracers"])
            blocks[name] = merged(blocks[name], options)
    return blocks


def _check_addition(kind: str, info: Mapping[str, Any], name: str, options: Any) -> None:
    """A component under a new name must be meant as a further one."""
    if not isinstance(options, str) and not {"class", "external"} & set(options or ()):
        try:
            with NoLogging():
                is_ours = bool(blocks_of({kind: {name: options}}, kind, _ROLES[kind]))
        except (ComponentNotFoundError, ImportError):
            is_ours = True
        if is_ours:
            raise InputError(
                f"{kind}.{name}: the run has none of that name. "
                f"{suggestion(name, info.get(kind) or ())} To add one, give its `class`."
            )
    log.warning("%s.%s is not in the run, so it is added beside the run's own.", kind, name)


def _parameters(old: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    _check_present("params", old, given)
    params = dict(old)
    for name, new in given.items():
        if new is None:
            del params[name]
        elif name in old:
            explicit = new if isinstance(new, Mapping) else expand_info_param(new)
            params[name] = merged(expand_info_param(old[name]), explicit, "parameter")
            if "value" in explicit and "derived" not in explicit:
                params[name].pop("derived", None)
        else:
            params[name] = new
    return params


def _ours(info: Mapping[str, Any]) -> dict[str, Any]:
    blocks = {n: o for n, o in info["likelihood"].items() if not isinstance(o, str)}
    return blocks_of({"likelihood": blocks}, "likelihood", TablesUser)


def _follow_likelihoods(
    info: dict[str, Any], base: Mapping[str, Any], given: Mapping[str, Any]
) -> None:
    """In place: a parameter is under `params` or `marginalize`, whichever the changes say, and a
    removed tracer takes its pairs along."""
    params = info.get("params") or {}
    stated = {name for name, value in (given.get("params") or {}).items() if value is not None}
    for name, block in _ours(info).items():
        changes = (given.get("likelihood") or {}).get(name) or {}
        for key in ("tracers", "marginalize", "fiducial"):
            _check_dictionary(key, block.get(key))
        for key in list(block.get("marginalize") or ()):
            if key in (changes.get("marginalize") or ()):
                if key not in stated:
                    params.pop(key, None)
            elif key in stated:
                del block["marginalize"][key]
        gone = {tracer for tracer, new in (changes.get("tracers") or {}).items() if new is None}
        if gone and isinstance(block.get("spectra"), list):
            block["spectra"] = [x for x in block["spectra"] if gone.isdisjoint(map(str, listed(x)))]
        for holder, key in _lists_by_pair(block):
            if gone and holder.get(key):
                holder[key] = [x for x in listed(holder[key]) if gone.isdisjoint(_pair_of(x))]
        _warn_of_lost_entries(_ours(base).get(name, {}), changes, gone)
    _drop_orphans(info, base, stated)


def _lists_by_pair(block: Any) -> list[tuple[Any, str]]:
    """The options whose entries name a pair, each with the dictionary that would hold it."""
    cuts = block.get("scale_cuts")
    of_cuts = cuts if isinstance(cuts, Mapping) else {}
    return [(block, "corrections"), (block, "shared_noise"), (of_cuts, "pairs")]


def _pair_of(entry: Any) -> list[str]:
    """Empty for a malformed entry, which is for the options to refuse."""
    pair = entry.get("tracers") if isinstance(entry, Mapping) else None
    return sorted(map(str, pair)) if isinstance(pair, list) else []


def _warn_of_lost_entries(
    block: Mapping[str, Any], changes: Mapping[str, Any], gone: set[str]
) -> None:
    """A list that was meant to add to the run's replaces it."""
    for (old, key), (new, _) in zip(_lists_by_pair(block), _lists_by_pair(changes), strict=True):
        entries = listed(new.get(key))
        # A pair may have several corrections, but only one entry of the other lists.
        restated = [] if key == "corrections" else list(map(_pair_of, entries))
        pairs = [_pair_of(entry) for entry in listed(old.get(key)) if entry not in entries]
        lost = [" × ".join(x) for x in pairs if x not in restated and gone.isdisjoint(x)]
        if entries and lost:
            log.warning(
                "%s: the new list replaces the run's, whose entries for %s are lost. That counts "
                "as part of the change. To keep them, repeat them in the new list.",
                "scale_cuts.pairs" if key == "pairs" else key,
                shortened(dict.fromkeys(lost)),
            )


def _drop_orphans(info: dict[str, Any], base: Mapping[str, Any], stated: set[str]) -> None:
    """In place: the parameters of removed tracers, modes and corrections go, unless they are
    `stated` or a function reads them. So do those that only served their functions."""
    before, kept = _tracers(base), _tracers(info)
    kept_amplitudes = _amplitudes(info)
    amplitudes, arguments = _amplitudes(base) - kept_amplitudes, _arguments(base)
    params = info.get("params") or {}

    def is_orphan(name: str) -> bool:
        if name in amplitudes:
            return True
        if isinstance(params.get(name), Mapping) and params[name].get("drop") and name in arguments:
            return True
        owners = [tracer for tracer in before | kept if name.startswith(f"{tracer}_")]
        if not owners or name in kept_amplitudes:
            return False
        owner = max(owners, key=len)
        is_mode = re.fullmatch(r"_u\d+", name.removeprefix(owner))
        return owner not in kept or bool(is_mode and before.get(owner) and not kept[owner])

    holders = [params]
    for block in _ours(info).values():
        holders += [block.get(key) or {} for key in ("marginalize", "fiducial")]
    while orphans := {x for names in holders for x in names if is_orphan(str(x))}.difference(
        stated, _arguments(info)
    ):
        for names in holders:
            for name in orphans.intersection(names):
                del names[name]


def _tracers(info: Mapping[str, Any]) -> dict[str, bool]:
    """Whether each has modes of its n(z)."""
    found: dict[str, bool] = {}
    for block in _ours(info).values():
        for name, options in (block.get("tracers") or {}).items():
            has_modes = isinstance(options, Mapping) and bool(options.get("nz_modes"))
            found[str(name)] = has_modes or found.get(str(name), False)
    return found


def _amplitudes(info: Mapping[str, Any]) -> set[str]:
    entries = [x for block in _ours(info).values() for x in listed(block.get("corrections"))]
    return {str(x["amplitude"]).strip() for x in entries if _pair_of(x) and "amplitude" in x}


def _arguments(info: Mapping[str, Any]) -> set[str]:
    """The names that the functions of parameters read."""
    blocks = (info.get(key) or {} for key in ("prior", "params", "likelihood"))
    texts = " ".join(str(value) for block in blocks for value in block.values())
    return set(re.findall(r"\w+", " ".join(re.findall(r"\blambda\b([^:]*):", texts))))
