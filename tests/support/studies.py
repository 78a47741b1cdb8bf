"""Small study files, and a way to run them inside the test's own process."""

import csv
import json
import textwrap

from chns_petsc.cli.study import main

DROP = """\
[parameters]
angle = 90.0

[domain]
size = [1.0, 0.75]
cells = [13, 10]

[boundary]
y_min = { contact_angle = "angle" }

[physics]
epsilon = 0.1
mobility = 0.1
viscosity = 0.1
capillarity = 1.0

[initial]
drops = [{ center = [0.4, 0.0], radius = 0.35 }]

[time]
dt = 0.01
end = 0.04
"""


def write_study(folder, text, case=DROP):
    (folder / "drop.toml").write_text(case, encoding="utf-8")
    (folder / "study.toml").write_text('case = "drop.toml"\n' + textwrap.dedent(text), encoding="utf-8")
    return folder / "study.toml"


def study(file, *words):
    """The exit status of `study FILE --output out WORDS`, with `out` beside the file."""
    return main([str(file), "--output", str(file.parent / "out"), *map(str, words)], [])


def table(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def launches(folder):
    return json.loads((folder / "run.json").read_text())["segments"]
