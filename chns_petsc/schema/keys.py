"""How a key is declared. Reading it, suggesting it, overriding it and comparing it on resume all follow from that."""

from collections.abc import Callable, Mapping
from dataclasses import Field, dataclass, field
from typing import Any, ClassVar, Literal, Self, TypeVar, dataclass_transform

from chns_petsc.schema.table import Table

AXES = "xyz"

# A change of `grid` leaves a checkpoint unusable, one of `physics` poses another problem, and a `harmless` one only
# says how far and how to compute, or what to store.
Kind = Literal["grid", "physics", "harmless"]
Value = TypeVar("Value")


@dataclass(frozen=True)
class Declaration:
    help: str  # how its row in docs/case-file.md starts
    read: Callable[..., Any]  # called with the table, the key, the arguments and any default
    arguments: tuple[Any, ...] = ()
    default: Any = None  # for a key that is left out; the stored case records it
    unset: Any = ...  # the same, but not recorded; it may be None, or a function of the table
    check: Callable[[Table, str], None] | None = None  # against other keys
    group: str = ""  # a case gives at most one key of a group, and an override replaces the others
    replaces: tuple[str, ...] = ()  # further keys that an override removes
    on_resume: Kind | None = None  # if not as for the section

    def value(self, table: Table, key: str) -> Any:
        if self.unset is not ... and not is_given(table, key):
            return self.unset(table) if callable(self.unset) else self.unset
        return self.read(table, key, *self.arguments, **({} if self.default is None else {"default": self.default}))


def alternatives(declared: Mapping[str, Declaration], key: str) -> list[str]:
    """The keys of this key's group, if it has one."""
    return [name for name, other in declared.items() if other.group and other.group == declared[key].group]


def is_given(table: Table, key: str) -> bool:
    """Of several keys of one group, only the first counts. The others are faults."""
    return table.one_of(alternatives(table.declared, key) or [key]) == key


def declare(help: str, read: Callable[..., Value], *arguments: Any, **options: Any) -> Value:
    """An attribute of a Section that is a key. The options are those of a Declaration."""
    return field(metadata={"key": Declaration(help, read, arguments, **options)})


@dataclass_transform(frozen_default=True)
class Section:
    """A table of a case, as a frozen dataclass with every number worked out. Tuples are in x, y, z order."""

    declared: ClassVar[dict[str, Declaration]]
    on_resume: ClassVar[Kind]

    def __init_subclass__(cls, on_resume: Kind = "physics") -> None:
        members = {key: each.metadata for key, each in vars(cls).items() if isinstance(each, Field)}
        cls.declared = {key: metadata["key"] for key, metadata in members.items() if metadata}
        cls.on_resume = on_resume
        for key, declaration in reversed(cls.declared.items()):  # so that a new last key breaks no constructor's call
            if declaration.unset is ... or callable(declaration.unset):
                break
            vars(cls)[key].default = declaration.unset
        dataclass(frozen=True)(cls)

    @classmethod
    def read(cls, table: Table) -> Self:
        table.declared = cls.declared
        values = {}
        for key, declaration in cls.declared.items():
            values[key] = table.value(key)
            if declaration.check:
                declaration.check(table, key)
        return cls(**values)
