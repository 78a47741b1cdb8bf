"""The sections of a case, in which each key is declared."""

from chns_petsc.schema.keys import Section
from chns_petsc.schema.sections.box import Boundary
from chns_petsc.schema.sections.domain import Domain
from chns_petsc.schema.sections.fluids import Forcing, Initial, Physics
from chns_petsc.schema.sections.frame import Frame
from chns_petsc.schema.sections.run import Output, Scheme, Solver, Time
from chns_petsc.schema.sections.stages import Stages
from chns_petsc.schema.table import Table

SECTIONS: dict[str, type[Section]] = {
    section.__name__.lower(): section
    for section in (Domain, Boundary, Physics, Scheme, Initial, Forcing, Frame, Stages, Time, Output, Solver)
}
TOP_KEYS = ("format_version", "name", "from_python", "parameters", "solids", "scalars", *SECTIONS)
DOTTED_KEYS = {f"{name}.{key}": each for name, section in SECTIONS.items() for key, each in section.declared.items()}
PATH_KEYS = {key for key, declaration in DOTTED_KEYS.items() if declaration.read is Table.file}
PATH_KEYS |= {"initial.image", "initial.image.file"}
