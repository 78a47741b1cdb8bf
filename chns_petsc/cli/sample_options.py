"""How the command line names a sample: as a case with overrides, or as a scan with a voxel size and an image's keys."""

from __future__ import annotations

import argparse
import os
import re
import unicodedata
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from chns_petsc.cli.arguments import Parser
from chns_petsc.errors import InputError

if TYPE_CHECKING:
    from mpi4py import MPI

    from chns_petsc.case import Case
    from chns_petsc.permeability.sample import Sample

_IMAGE_KEYS = ("invert", "threshold", "labels", "array", "axes", "shape_in_file", "dtype")
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "μm": 1e-6, "micron": 1e-6, "microns": 1e-6, "nm": 1e-9}
_LENGTH = re.compile(rf"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?) ?({'|'.join(_METRES)})?(?: ?[x×] ?| |$)")


class Voxel(NamedTuple):
    lengths: tuple[float, ...]  # one, or one for each axis
    has_unit: bool  # then they are in metres


def read_voxel(words: list[str]) -> Voxel:
    """Such as 5.3e-6, 5.3um, 5.3 µm or 2 2 5 um. A unit also holds for the numbers before it."""
    typed = " ".join(" ".join(words).split())
    text, unit = unicodedata.normalize("NFKC", typed).lower(), ""
    lengths: list[float] = []
    for number, own in reversed(_LENGTH.findall(text)):
        unit = own or unit
        lengths.insert(0, float(number) * _METRES.get(unit, 1.0))
    is_mixed = unit and not text[-1].isalpha()
    if _LENGTH.sub("", text) or is_mixed or not lengths or not all(1e-30 < it < 1e30 for it in lengths):
        raise InputError(
            f"--voxel: must be a length above 0, such as 5.3e-6 or 5.3um, not {typed!r}. The units are m, cm, mm, um "
            "and nm, and decimals take a point"
        )
    return Voxel(tuple(lengths), bool(unit))


def add_sample_options(parser: Parser) -> None:
    add = parser.add_argument_group("for a scan, whose marked (bright) voxels are the solid").add_argument
    add("--voxel", nargs="+", metavar="SIZE", help="such as 5.3e-6 or 5.3um; or one for each axis")
    add("--invert", action="store_true", default=None, help="the marked voxels are the pores")
    add("--threshold", type=float, metavar="LEVEL", help="mark the voxels above this level")
    add("--labels", nargs="+", type=float, metavar="VALUE", help="mark the voxels that have these values")
    add("--array", metavar="NAME", help="which array of an .npz file")
    add("--axes", type=str.lower, metavar="ORDER", help="the order of the array's axes (default: zyx, or yx)")
    add("--shape-in-file", nargs="+", type=int, metavar="N", help="of a raw file, with the fastest axis last")
    add("--dtype", metavar="TYPE", help="of a raw file's values, such as uint8")
    add = parser.add_argument_group("for a case").add_argument
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="override a key of the case; repeatable")


def load_sample(arguments: argparse.Namespace, comm: MPI.Intracomm) -> Sample:
    """Collective."""
    from chns_petsc.parallel import on_root, together
    from chns_petsc.permeability.sample import Sample

    source, action = arguments.case_or_image, f"read {arguments.case_or_image}"
    keys = {key: value for key in _IMAGE_KEYS if (value := vars(arguments)[key]) is not None}
    is_scan = on_root(comm, action, partial(_is_scan, source, bool(keys or arguments.voxel)))
    try:
        with together(comm, action):
            case = _scan(arguments, keys) if is_scan else _case(arguments, keys)
        sample = Sample(case, arguments.axis, comm)
    except InputError as error:
        raise InputError(_as_options(str(error)) if is_scan else str(error)) from None
    if is_scan and sample.rough_porosity == 0.0:
        cure = "leave out" if arguments.invert else "add"
        raise InputError(f"{source}: all its voxels are solid. If they are meant as pores, {cure} --invert")
    return sample


def _is_scan(source: str, has_its_options: bool) -> bool:
    from chns_petsc.case.toml_files import built_in_cases

    path = os.path.expanduser(source)
    if source.lower().endswith(".toml") or (source in built_in_cases() and not os.path.isfile(path)):
        return has_its_options and os.path.isdir(path)
    return has_its_options or (os.path.exists(path) and not os.path.exists(os.path.join(path, "case.toml")))


def _scan(arguments: argparse.Namespace, keys: dict[str, Any]) -> Case:
    from chns_petsc.permeability.sample import scan_case

    source = arguments.case_or_image
    if arguments.voxel is None:
        raise InputError(
            f"--voxel: is missing; the scan {source} needs the size of its voxels, as in --voxel 5.3um. With --voxel 1 "
            "the permeability is in square voxels. The name of a case file ends in .toml"
        )
    if arguments.set:
        raise InputError(f"--set: is for a case, and {source} is a scan. For other sides, make it the solid of a case")
    return scan_case(Path(source).expanduser(), arguments.voxel.lengths, keys, arguments.cells)


def _case(arguments: argparse.Namespace, keys: dict[str, Any]) -> Case:
    from chns_petsc.case.overrides import parse_setting
    from chns_petsc.permeability.sample import load_case

    if key := "voxel" if arguments.voxel else next(iter(keys), None):
        place = "domain.size" if key == "voxel" else f"the key {key} of its solid"
        raise InputError(f"{_option(key)}: is for a scan, and {arguments.case_or_image} is a case; use {place}")
    changes = dict(map(parse_setting, arguments.set)) | ({"domain.cells": arguments.cells} if arguments.cells else {})
    return load_case(arguments.case_or_image, changes)


def _option(key: str) -> str:
    return f"--{key.replace('_', '-')}"


def _as_options(message: str) -> str:
    """The reader of images speaks of the keys of a case, which a scan has not."""
    keys = "|".join(_IMAGE_KEYS)
    message = message.removeprefix("solids[0].file: ")
    message = re.sub(rf"(?m)^(?:the \w+: |  )(?:domain\.)?({keys}|cells)\S*:", lambda it: f"{_option(it[1])}:", message)
    return re.sub(
        rf"(?<= )({keys}) = (?:\[(.*?)\])?", lambda it: f"{_option(it[1])} {(it[2] or '').replace(',', '')}", message
    )
