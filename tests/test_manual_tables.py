"""The manual's map of the paper's equations, and its table of defaults, agree with the code."""

import ast
import re
import tomllib
from operator import attrgetter
from pathlib import Path

import pytest

from chns_petsc import Case

ROOT = Path(__file__).parents[1]


def rows(page, heading):
    """For each row of the table that starts with this heading, what each of its cells has in backticks."""
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    table = re.search(rf"^\| {heading} \|.*\n.*\n((?:\|.*\n)+)", text, re.MULTILINE)[1]
    return [[re.findall("`(.*?)`", cell) for cell in row.split("|")[1:-1]] for row in table.splitlines()]


def defined_in(node):
    """Functions and classes, and methods as Class.method."""
    for item in node.body:
        if isinstance(item, ast.FunctionDef | ast.ClassDef):
            yield item.name
            yield from (f"{item.name}.{name}" for name in defined_in(item))


def test_the_code_has_every_function_of_the_papers_equations():
    for _, (file,), names in rows("papers-scheme.md", "Equation or term"):
        module = ast.parse((ROOT / "chns_petsc" / file).read_text(encoding="utf-8"))
        assert names and set(names) <= set(defined_in(module)), file


@pytest.mark.parametrize(
    ("column", "given"), [(1, {}), (2, {"physics.epsilon": 0.1, "physics.mobility": 1, "time.dt": 0.1})]
)
def test_a_case_gets_the_stated_defaults(column, given):
    physics = {"viscosity": 1, "surface_tension": 1}
    tables = {"domain": {"size": [1, 1], "cells": [32, 32]}, "physics": physics, "time": {"end": 1}}
    case = Case.from_dict(tables | {"initial": {"drops": [{"center": [0.5, 0.5], "radius": 0.3}]}}).replace(given)
    for row in rows("case-file.md", "Option"):
        assert attrgetter(row[0][0])(case) == tomllib.loads(f"value = {row[column][0]}")["value"], row[0]
