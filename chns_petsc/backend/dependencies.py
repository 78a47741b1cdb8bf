"""The source text on which a kernel's machine code depends. Numba itself watches only the kernel's own file."""

import ast
import functools
import hashlib
import re
from contextlib import suppress
from importlib.util import resolve_name
from pathlib import Path

# Parsing only these statements, and not the whole file, spares a warm start a twentieth of its time.
_IMPORT = re.compile(rb"^[ \t]*((?:from +\S+ +)?import +(?:\([^)]*\)|.*))", re.MULTILINE)


@functools.cache
def source_digest(module: str, file: str) -> str:
    """A digest of a module's text, and of all that it imports from its own package, directly or not."""
    path = Path(file)
    root = path.parents[module.count(".") + (path.stem == "__init__")]
    texts, waiting = {}, [path]
    while waiting:
        if (path := waiting.pop()) not in texts:
            texts[path], imported = _read(root, path)
            waiting += imported
    return hashlib.sha256(b"\0".join(texts[path] for path in sorted(texts))).hexdigest()


@functools.cache
def _read(root: Path, path: Path) -> tuple[bytes, list[Path]]:
    """A file's text, and the files of its package that it imports."""
    text, package = path.read_bytes(), path.relative_to(root).parent.parts
    names, nodes = set(), []
    for statement in _IMPORT.findall(text.replace(b"\\\n", b" ")):
        with suppress(SyntaxError):  # a line of a docstring
            nodes += ast.parse(statement).body
    for node in nodes:
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), ".".join(package))
            names |= {base, *(f"{base}.{alias.name}" for alias in node.names)}
    places = [root.joinpath(*parts) for name in names if (parts := tuple(name.split(".")))[:1] == package[:1]]
    files = (file for place in places for file in (place.with_suffix(".py"), place / "__init__.py"))
    return text, [file for file in files if file.is_file()]
