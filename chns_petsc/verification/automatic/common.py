"""What these checks share."""

from collections.abc import Mapping
from typing import Any

from chns_petsc.case import Case
from chns_petsc.case.automatic import AUTOMATIC_KEYS

AUTO: dict[str, Any] = dict.fromkeys(AUTOMATIC_KEYS, "auto")


def automatic(name: str, changes: Mapping[str, Any] | None = None) -> Case:
    """A built-in case with "auto" three times, and no frames for the steps to land on."""
    return Case.load(name, {**AUTO, "output.fields_every": None, "output.fields_at": None, **(changes or {})})
