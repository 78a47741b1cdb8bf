"""From a name or a path to TOML tables: the built-in cases, and files as editors save them."""

import json
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from chns_petsc.errors import InputError
from chns_petsc.schema.spelling import shorten, suggestion

MAX_FILE_BYTES = 1_000_000
_BUILT_IN = Path(__file__).parent.parent / "cases"
# The time and memory that tomllib takes grow with the square of the number of parts in a key.
_ENDLESS_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){30}""")
_HINTS = {
    r"^```": "remove this line, which is Markdown",
    r"[“”‘’]": "use straight quotes",
    r"=\s*[-+]?\d+,\d": "write decimals with a point",
    r'"[^"]*\\': "write paths with /, or in single quotes",
    r"[=\[,]\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))": "write a digit on both sides of a decimal point",
    r"=\s*(?!true|false)[A-Za-z(]|=\s*[\d.]+\s*[*/^]": "put words and formulas in quotes",
    r"^\s*\w+\s*:": "write key = value",
}


def built_in_cases() -> dict[str, str]:
    """The name of each built-in case, and its description, which is its first comment line."""
    return {name: built_in_text(name).partition("\n")[0].lstrip("# ") for name in _built_in_paths()}


def built_in_text(name: str) -> str:
    """A built-in case as commented TOML."""
    if (path := _find_built_in(name)) is None:
        raise InputError(f"there is no built-in case {shorten(name)}; {suggestion(name, _built_in_paths())}")
    return path.read_text(encoding="utf-8")


def find_case(name_or_path: str | os.PathLike[str]) -> Path:
    """The file of a case. A file wins over a built-in case of the same name, and a folder does not."""
    name = os.fspath(name_or_path)
    path = os.path.expanduser(name) if "\0" not in name else ""
    if os.path.exists(path) and not os.path.isdir(path):
        return Path(path)
    if built_in := _find_built_in(name):
        return built_in
    shown = shorten(name, 300)
    if os.path.isdir(path):
        stored = os.path.join(shown, "case.toml")
        raise InputError(f"{shown} is a folder, not a case" + f"; did you mean {stored}?" * os.path.isfile(stored))
    if os.path.isfile(f"{path}.toml"):
        raise InputError(f"there is no file {shown}; did you mean {shown}.toml?")
    if name.endswith(".toml") or os.sep in name:
        raise InputError(f"there is no file {shown}")
    raise InputError(f"{shown} is neither a file nor a built-in case; {suggestion(name, _built_in_paths())}")


def _built_in_paths() -> dict[str, Path]:
    return dict(sorted((path.stem, path) for path in _BUILT_IN.glob("*.toml")))


def _find_built_in(name: str) -> Path | None:
    return _built_in_paths().get(name.lower().replace("_", "-"))


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a TOML file with any line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} can't be read: {error.strerror}") from None
    if data.startswith(b"\x89HDF"):
        raise InputError(f"{path} is an HDF5 file, not TOML; to start from stored fields, name it as initial.file")
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES:,} bytes")
    # Text copied from a web page brings spaces that don't break, or have no width.
    text = re.sub("[\ufeff\u200b]", "", decode(data, path)).replace("\xa0", " ")
    return parse_toml(re.sub(r"\r+\n?", "\n", text).rstrip("\x1a"), str(path))


def decode(data: bytes, path: Path) -> str:
    """UTF-8, UTF-16 and UTF-32 tell themselves apart by their first bytes. Any other encoding would be a guess."""
    try:
        return data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        line = len(data[: error.start + 1].splitlines())
        raise InputError(f"{path}, line {line}: this is not Unicode text. Save the file as UTF-8.") from None


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """The tables of `text`. An error names `source`, quotes the line and, where it can, says what to write."""
    try:
        if _ENDLESS_KEY.search(text):
            raise RecursionError
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{source} is nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(str(error), text, source)) from None
    except ValueError:
        raise InputError(f"{source} holds a number with too many digits") from None


def _explain(message: str, text: str, source: str) -> str:
    lines = text.rstrip().split("\n")
    place = re.search(r"\(at line (\d+), column \d+\)$", message)
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line = lines[number - 1].strip()[:200]
    cause = shorten(message.rpartition(" (at ")[0], 100)
    if re.match("Cannot (overwrite|declare)|Duplicate", cause):
        cause = "this key or table is given twice"
    else:
        code = line.partition("#")[0]
        hint = next((f"; {hint}" for pattern, hint in _HINTS.items() if re.search(pattern, code)), "")
        cause = f"not valid TOML ({cause}){hint}"
    return f"{source}, line {number}: {cause}\n    {shorten(line, 100)}"
