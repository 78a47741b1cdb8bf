"""Change the tables of a case by dotted keys, as `--set` and `Case.replace` do."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from typing import Any

import numpy as np

from chns_petsc.case.toml_files import parse_toml
from chns_petsc.errors import InputError
from chns_petsc.schema.formula import names_in
from chns_petsc.schema.keys import AXES, alternatives
from chns_petsc.schema.pairs import read_pair
from chns_petsc.schema.sections import DOTTED_KEYS, PATH_KEYS, SECTIONS, TOP_KEYS
from chns_petsc.schema.sections.fluids import read_viscosity
from chns_petsc.schema.sections.image import ImageKeys
from chns_petsc.schema.sections.solids import OF_A_FILE
from chns_petsc.schema.spelling import nearest, quote, shorten, suggestion

_MAX_NESTING = 8


def parse_setting(setting: str) -> tuple[str, Any]:
    """Split "KEY=VALUE". VALUE is TOML, or else a bare string; an empty one is None, which removes the key."""
    key, equals, text = (part.strip() for part in setting.partition("="))
    if not key or not equals:
        raise InputError(f"{quote(setting)} must have the form KEY=VALUE, as in physics.epsilon=0.01")
    try:
        tables = parse_toml(f"value = {text}", shorten(key))
    except InputError:
        if text.startswith(("[", "{")):
            raise InputError(
                f"{shorten(key)}: {quote(text)} is not valid TOML; write lists as [1.0, 2.0] and tables as "
                '{ type = "no-slip" }, inside single quotes for the shell'
            ) from None
        return key, text or None
    return key, tables["value"] if len(tables) == 1 else text


def toml_value(value: Any, depth: int = 0) -> Any:
    """A copy made of TOML's own types, from what a script may pass: tuples, arrays, NumPy numbers and paths."""
    if depth > _MAX_NESTING:
        raise InputError("the case is nested too deeply")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): toml_value(item, depth + 1) for key, item in value.items()}
    if hasattr(value, "_asdict"):
        return toml_value(value._asdict(), depth)
    if isinstance(value, list | tuple):
        return [toml_value(item, depth + 1) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def apply_overrides(tables: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """New tables, in which each key given has replaced its alternatives. None removes a key."""
    changed = toml_value(tables)
    settings = _by_path(toml_value(overrides))
    for path, value in settings.items():
        if value is not None and ".".join(path) in DOTTED_KEYS:
            _remove_alternatives(changed, *path)
        elif value is not None and path[::2] in (("solids", "shape"), ("solids", "file")) and len(path) == 3:
            for key in ("file", *OF_A_FILE) if path[2] == "shape" else ("shape",):
                with suppress(InputError):  # no such solid, which the setting itself reports
                    _assign(changed, (*path[:2], key), None)
        elif value is not None and len(path) == 3 and (path[0] == "solids" or path[:2] == ("initial", "image")):
            for key in alternatives(ImageKeys.declared, path[2]) if path[2] in ImageKeys.declared else ():
                with suppress(InputError):
                    _assign(changed, (*path[:2], key), None)
    for path, value in settings.items():
        if names_a_file(".".join(path)) and isinstance(value, str) and value and not value.startswith("~"):
            value = os.path.join(os.getcwd(), value)  # typed here, so not relative to the case file
        _assign(changed, path, value)
    _refuse_idle_parameters(tables, changed)
    _refuse_staged_parameter(tables, changed)
    return changed


def names_a_file(key: str) -> bool:
    return key in PATH_KEYS or bool(re.fullmatch(r"solids(\[\d+\]|\.\d+)\.file", key))


def _by_path(overrides: dict[str, Any]) -> dict[tuple[str, ...], Any]:
    settings: dict[tuple[str, ...], Any] = {}
    for key, value in overrides.items():
        path = tuple(re.sub(r"\[(\d+)\]", r".\1", key).split("."))
        if path[0] not in TOP_KEYS:
            matches = [dotted for dotted in DOTTED_KEYS if dotted.endswith(f".{key}")]
            match = " or ".join(matches) or nearest(key, DOTTED_KEYS)
            hint = f"did you mean {match}?" if match else suggestion(path[0], TOP_KEYS)
            raise InputError(f"{shorten(key)}: unknown key; {hint}")
        if len(path) > _MAX_NESTING:
            raise InputError(f"{shorten(key)}: unknown key")
        if key in (*SECTIONS, "parameters") and isinstance(value, dict):
            settings.update({(key, name): item for name, item in value.items()})
        else:
            settings[path] = value
    if isinstance(image := settings.get(("initial", "image")), dict) and "file" in image:
        settings.setdefault(("initial", "image", "file"), image["file"])  # to be found as any other path is
    return settings


def _remove_alternatives(tables: dict[str, Any], section: str, key: str) -> None:
    declared = SECTIONS[section].declared
    replaced = [key, *alternatives(declared, key), *declared[key].replaces]
    if isinstance(tables.get(section), dict):
        tables[section] = {name: item for name, item in tables[section].items() if name not in replaced[1:]}
    if isinstance(tables.get("from_python"), list):
        parts = [f"{section}.{name}" for name in replaced]
        tables["from_python"] = [part for part in tables["from_python"] if part not in parts]


def _assign(tables: dict[str, Any], path: tuple[str, ...], value: Any) -> None:
    if len(path) > 2 and isinstance(tables.setdefault(path[0], {}), dict):
        section, key = tables[path[0]], path[1]
        _spell_out(section, path[0], key)
        if path[0] == "boundary" and key in tuple(AXES):
            for side in {f"{key}_min", f"{key}_max"} & section.keys():
                _assign(tables, ("boundary", side, *path[2:]), deepcopy(value))

    if path[0] == "solids" and len(path) > 1:
        count = len(solids) if isinstance(solids := tables.get("solids"), list) else 0
        if path[1] not in map(str, range(count)):
            raise InputError(
                f"{shorten('.'.join(path))}: the case has {count or 'no'} solid{'s' * (count != 1)}. They go by "
                "number from 0, as in solids[0].contact_angle, and solids=[{ ... }] gives a new list"
            )

    if path[0] == "scalars" and len(path) > 1:
        path = ("scalars", _find_scalar(tables, path), *path[2:])

    holder: Any = tables
    for depth, name in enumerate(path):
        place: Any = name
        if isinstance(holder, list) and name in map(str, range(len(holder))):
            place = int(name)
        elif not isinstance(holder, dict):
            parent = shorten(".".join(path[:depth]))
            raise InputError(f"{shorten('.'.join(path))}: {parent} is {quote(holder)}, which has no {quote(name)}")
        if depth < len(path) - 1:
            holder = holder[place] if isinstance(holder, list) else holder.setdefault(place, {})
        elif value is not None:
            holder[place] = value
        elif isinstance(holder, list) or place in holder:
            del holder[place]
        elif depth == 1 and path[0] in SECTIONS and name not in SECTIONS[path[0]].declared:
            holder[place] = None  # a misspelt key, for the reader to report


def _find_scalar(tables: dict[str, Any], path: tuple[str, ...]) -> str:
    """The index of the scalar that a key names, by its name or its number. A pair that it changes is spelt out."""
    scalars = tables["scalars"] if isinstance(tables.get("scalars"), list) else []
    names = [str(it.get("name")) if isinstance(it, dict) else "" for it in scalars]
    index = str(names.index(path[1])) if path[1] in names else path[1]
    if index not in map(str, range(len(names))):
        cure = suggestion(path[1], names) if names else "scalars=[{ ... }] gives a list"
        raise InputError(f"{shorten('.'.join(path))}: the case has no such scalar; {cure}")
    if path[3:] in (("plus",), ("minus",)) and isinstance(scalar := scalars[int(index)], dict):
        both = scalar.get(path[2], float(path[2] == "capacity"))
        scalar[path[2]] = both if isinstance(both, dict) else {"plus": both, "minus": both}
    return index


def _spell_out(section: dict[str, Any], name: str, key: str) -> None:
    """Turn a short form into its table, so that one entry can change and the others stay."""
    if name == "boundary":
        side = deepcopy(section.get(key, section.get(key[:1], {})))
        section[key] = side if isinstance(side, dict) else {"type": side}
    elif (name, key) == ("initial", "image") and isinstance(section.get(key), str):
        section[key] = {"file": section[key]}
    elif (declaration := DOTTED_KEYS.get(f"{name}.{key}")) and declaration.read in (read_pair, read_viscosity):
        both = section.get(key, {} if declaration.default is None else declaration.default)
        section[key] = both if isinstance(both, dict) else {"plus": both, "minus": both}


def _refuse_idle_parameters(before: Mapping[str, Any], after: dict[str, Any]) -> None:
    """A new parameter that no formula names is a typing error, and would silently change nothing."""
    old, new = before.get("parameters", {}), after.get("parameters", {})
    if isinstance(old, dict) and isinstance(new, dict) and (added := new.keys() - old.keys()):
        for name in sorted(added - _names_used(after)):
            raise InputError(f"parameters.{shorten(name)}: the case has no such parameter; {suggestion(name, old)}")


def _refuse_staged_parameter(before: Mapping[str, Any], after: dict[str, Any]) -> None:
    """The stages would silently take the place of its new value."""
    stages, old, new = after.get("stages"), before.get("parameters"), after.get("parameters")
    if isinstance(stages, dict) and stages == before.get("stages") and isinstance(old, dict) and isinstance(new, dict):
        name = str(stages.get("parameter"))
        if name in old and name in new and old[name] != new[name] and not _names_used(stages.get("values")):
            raise InputError(
                f"parameters.{shorten(name)}: takes its values from stages.values; change those, or remove the "
                "stages with --set stages="
            )


def _names_used(value: Any) -> set[str]:
    if isinstance(value, dict | list):
        return set().union(*map(_names_used, value.values() if isinstance(value, dict) else value))
    return names_in(value) if isinstance(value, str) else set()
