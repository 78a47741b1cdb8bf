"""docs/case-file.md says what the reader does."""

import re
import tomllib
from pathlib import Path

from support.case_tables import refusal

from chns_petsc.case import Case
from chns_petsc.case.overrides import parse_setting
from chns_petsc.case.toml_files import MAX_FILE_BYTES
from chns_petsc.schema.formula import MAX_DEPTH, MAX_LENGTH
from chns_petsc.schema.operations import FUNCTIONS
from chns_petsc.schema.petsc_options import MAX_OPTIONS_LENGTH
from chns_petsc.schema.sections import DOTTED_KEYS, SECTIONS, TOP_KEYS
from chns_petsc.schema.sections.box import BoundaryCondition
from chns_petsc.schema.sections.scalars import Scalar
from chns_petsc.schema.sections.solids import Solid
from chns_petsc.schema.table import Table

IMAGES = (Path(__file__).parents[2] / "docs" / "solids.md").read_text(encoding="utf-8")
PAGE = (Path(__file__).parents[2] / "docs" / "case-file.md").read_text(encoding="utf-8")


def example():
    return Case.from_dict(tomllib.loads(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1]))


def rows(heading, page=PAGE):
    """The cells of the rows of all tables whose first column has this heading."""
    tables = re.findall(rf"^\| {heading} \|.*\n.*\n((?:\|.*\n)+)", page, re.MULTILINE)
    assert tables
    return [[cell.strip() for cell in row.split("|")[1:]] for table in tables for row in table.splitlines()]


def code(cell):
    return re.findall("`(.*?)`", cell)


def test_every_key_and_no_other():
    top = set(TOP_KEYS) - {"parameters", "solids", "scalars", *SECTIONS}
    assert {key for row in rows("Key") for key in code(row[0])} == {*DOTTED_KEYS, *top}
    assert tuple(code(row[0])[0] for row in rows("In a side's table")) == tuple(BoundaryCondition.declared)
    stated = {code(row[0])[0]: row[2] for row in rows("In a solid's table")}
    stated |= {code(row[0])[0]: row[2] for row in rows("Key of an image", IMAGES)}
    assert set(stated) == set(Solid.declared)
    assert all(stated[key].startswith(declaration.help) for key, declaration in Solid.declared.items())


def test_every_key_of_a_scalar():
    stated = {code(row[0])[0]: row[2] for row in rows("In a scalar's table")}
    assert tuple(stated) == tuple(Scalar.declared)
    assert all(stated[key].startswith(declaration.help) for key, declaration in Scalar.declared.items())


def test_each_row_states_what_its_key_declares():
    declared = DOTTED_KEYS | BoundaryCondition.declared
    stated = {key: row for row in rows("Key") + rows("In a side's table") for key in code(row[0])}
    for key, declaration in declared.items():
        _, default, meaning, *_ = stated[key]
        assert meaning.startswith(declaration.help), key
        if declaration.default is not None:
            assert [parse_setting(f"{key}={text}")[1] for text in code(default)] == [declaration.default], key
        if declaration.read is Table.choice:
            assert set(re.findall('`"(.*?)"`', default + meaning)) == set(declaration.arguments[0]), key


def test_giving_a_default_changes_nothing():
    least = {"domain": {"size": [1, 1, 1], "cells": [2, 2, 2]}, "initial": {"phi": 0}, "time": {"dt": 1, "end": 1}}
    case = Case.from_dict(least | {"physics": dict.fromkeys(["epsilon", "mobility", "viscosity", "capillarity"], 1)})
    defaults = [f"{key}={value}" for row in rows("Key") for key in code(row[0]) for value in code(row[1])]
    assert len(defaults) > 10
    assert case.replace(dict(map(parse_setting, defaults))) == case


def test_every_function_and_no_other():
    assert {name for row in rows("Function") for name in code(row[1])[0].split()} == set(FUNCTIONS)


def test_the_settings_apply_to_the_example():
    for row in rows("Setting"):
        assert example().replace(dict([parse_setting(code(row[0])[0])])) != example()


def test_the_refused_options_are_refused():
    for option in (option for row in rows("Kind") for option in code(row[1])):
        assert "command line" in refusal(example().replace, {"solver.options": option})


def test_limits():
    stated = [row[1].split()[0] for row in rows("Limit")[:4]]
    assert stated == [f"{limit:,}" for limit in (MAX_FILE_BYTES, MAX_LENGTH, MAX_DEPTH, MAX_OPTIONS_LENGTH)]
