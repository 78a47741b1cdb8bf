"""`cases [NAME]`: list the built-in cases, or print one."""

from chns_petsc.cli.arguments import PROGRAM, Parser
from chns_petsc.errors import InputError
from chns_petsc.simulation.launcher import first_process


def main(words: list[str], petsc_words: list[str]) -> int:
    parser = Parser(prog=f"{PROGRAM} cases", description="List the built-in cases, or print one as commented TOML.")
    parser.add_argument("name", nargs="?", metavar="NAME")
    name = parser.parse_args(words).name
    if petsc_words:
        raise InputError(f"cases takes no PETSc options, and {petsc_words[0]} is one")

    from chns_petsc.case.toml_files import built_in_cases, built_in_text
    from chns_petsc.schema.spelling import aligned

    if name is None:
        text = aligned(list(built_in_cases().items()), indent="")
        text += f"\n\nRun one with `{PROGRAM} run NAME`, or copy it with `{PROGRAM} cases NAME > my.toml`.\n"
    else:
        text = built_in_text(name)
    if first_process():
        print(text, end="", flush=True)
    return 0
