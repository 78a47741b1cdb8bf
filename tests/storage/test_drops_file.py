"""drops.csv as a kill has left it, or as a spreadsheet or an editor has saved it."""

import json

import numpy as np
import pytest
from mpi4py import MPI

from chns_petsc.errors import InputError
from chns_petsc.storage import table_writer, tables
from chns_petsc.storage.run_tables import DROPS_TABLE, check_optional, read_optional
from chns_petsc.storage.table_writer import TableWriter

HEADER = "step,time,drop,volume,parents,symmetry_planes\n"
TEXT = HEADER + "0,0.0,1,0.5,,0\n0,0.0,2,0.25,,1\n10,0.5,3,0.75,1 2,1\n20,1.0,4,0.5,3,0\n20,1.0,5,0.125,3,1\n"
TABLE = {
    "step": [0, 0, 10, 20, 20],
    "time": [0, 0, 0.5, 1, 1],
    "drop": [1, 2, 3, 4, 5],
    "volume": [0.5, 0.25, 0.75, 0.5, 0.125],
    "parents": ["", "", "1 2", "3", "3"],
    "symmetry_planes": [0, 1, 1, 0, 1],
}
LINES = TEXT.splitlines()
SAME = {
    "as written": TEXT,
    "no last newline": TEXT[:-1],
    "CRLF and a mark": "\ufeff" + TEXT.replace("\n", "\r\n"),
    "blank row": TEXT.replace("\n10,", "\n\n10,"),
    "semicolons": TEXT.replace(",", ";").replace(".", ","),
    "capitals": TEXT.replace("drop,volume,parents", "Drop,VOLUME, Parents"),
    "parents as reals": TEXT.replace(",,", ",nan,").replace("5,3,0\n", "5,3.0,0\n"),
    "quoted rows": HEADER + "".join('"' + line.replace(",", '","') + '"\n' for line in LINES[1:]),
    "sorted by volume": "\n".join(LINES[i] for i in (0, 5, 2, 4, 1, 3)) + "\n",
    "columns reversed": "".join(",".join(line.split(",")[::-1]) + "\n" for line in LINES),
}


def save(folder, text, checkpoint_step=25, version=1):
    (folder / "drops.csv").write_text(text, encoding="utf-8", newline="")
    status = {"format_version": 1, "checkpoint_step": checkpoint_step, "drops_format_version": version}
    (folder / "run.json").write_text(json.dumps(status))


def resume(folder, step):
    check_optional(folder, DROPS_TABLE, step)
    writer = TableWriter(DROPS_TABLE, folder, MPI.COMM_SELF, step)
    writer.write_table({name: np.array(values)[np.array(TABLE["step"]) > step] for name, values in TABLE.items()})
    writer.sync()
    writer.close()
    return {name: values.tolist() for name, values in read_optional(folder, DROPS_TABLE).items()}


@pytest.mark.parametrize("form", SAME)
@pytest.mark.parametrize("step", [0, 15, 20])
def test_the_same_rows_are_read_and_resumed(tmp_path, form, step):
    save(tmp_path, SAME[form])
    assert {name: values.tolist() for name, values in read_optional(tmp_path, DROPS_TABLE).items()} == TABLE
    assert resume(tmp_path, step) == TABLE


@pytest.mark.parametrize("zeros", ["", "\0" * 9])
def test_wherever_a_kill_cuts_a_row_only_whole_lists_are_read(tmp_path, zeros):
    for end in (end for end in range(TEXT.index("10,0.5"), len(TEXT)) if TEXT[end - 1] != "\n"):
        save(tmp_path, TEXT[:end] + zeros, checkpoint_step=5)
        assert read_optional(tmp_path, DROPS_TABLE)["drop"].tolist() == (
            [1, 2, 3] if end > TEXT.index("20,") else [1, 2]
        )
        assert resume(tmp_path, 5) == TABLE


def test_a_resume_parses_no_row_of_a_file_that_is_as_written(tmp_path, monkeypatch):
    monkeypatch.setattr(table_writer, "read_table", None)
    monkeypatch.setattr(tables, "BYTES_AT_A_TIME", 20)
    save(tmp_path, TEXT)
    for step, rows in ((30, 5), (19, 3), (0, 2)):
        TableWriter(DROPS_TABLE, tmp_path, MPI.COMM_SELF, step).close()
        assert (tmp_path / "drops.csv").read_text().splitlines() == LINES[: 1 + rows]


def test_an_added_column_stays(tmp_path):
    save(tmp_path, "".join(f"{line},{note}\n" for line, note in zip(LINES, ["note", *"abcde"], strict=True)))
    assert resume(tmp_path, 10) == {**TABLE, "note": ["a", "b", "c", "nan", "nan"]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("My drops\n" + TEXT, "line 1: the table must start"),
        (TEXT.replace("drop,", "number,"), "line 1: .* one of which is drop"),
        (TEXT.replace("1 2", "01-Feb"), "line 4: parents must be whole numbers"),
        (TEXT.replace("0.75", "big"), "line 4: volume must be a number"),
        (TEXT.replace("0.5,3,0.75", "0.5,,0.75"), "line 4: the drop must be a whole number"),
        (TEXT.replace("0.75,", ""), "line 4: it has 5 cells"),
        (TEXT[:-6], "line 6: it has 4 cells"),
        (TEXT.replace("0.75", "\0\0"), "line 4: volume must be a number"),
    ],
)
def test_doubt_names_the_line(tmp_path, text, message):
    save(tmp_path, text)
    with pytest.raises(InputError, match=f"drops.csv, {message}"):
        read_optional(tmp_path, DROPS_TABLE)
    if "the drop must" not in message:  # that row's step is plain, which is all that a resume needs
        with pytest.raises(InputError, match=message):
            resume(tmp_path, 25)
        assert (tmp_path / "drops.csv").read_text() == text


def test_a_later_format_is_refused(tmp_path):
    save(tmp_path, TEXT, version=2)
    for attempt in (
        lambda folder: read_optional(folder, DROPS_TABLE),
        lambda folder: check_optional(folder, DROPS_TABLE, 25),
    ):
        with pytest.raises(InputError, match=r"drops\.csv has format version 2.*Upgrade"):
            attempt(tmp_path)
