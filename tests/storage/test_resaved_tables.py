"""diagnostics.csv after a spreadsheet or an editor has saved it."""

import json

import numpy as np
import pytest
from mpi4py import MPI

from chns_petsc.errors import InputError
from chns_petsc.storage import table_writer, tables
from chns_petsc.storage.run_tables import DIAGNOSTICS_TABLE, read_diagnostics
from chns_petsc.storage.table_writer import TableWriter
from chns_petsc.storage.tables import check_table

TEXT = "step,time,mass\n0,0.0,-1e-20\n1,0.25,nan\n2,0.5,1.125\n3,0.75,-2.5\n"
TABLE = {"step": [0, 1, 2, 3], "time": [0, 0.25, 0.5, 0.75], "mass": [-1e-20, np.nan, 1.125, -2.5]}
LINES = TEXT.splitlines()


def quoted(line):
    return ",".join(f'"{cell.replace(".", ",")}"' for cell in line.split(","))


SAME = {
    "as written": TEXT,
    "blank row": TEXT.replace("\n2,", "\n\n2,"),
    "row of separators": TEXT.replace("\n2,", "\n,,\n2,"),
    "CR": TEXT.replace("\n", "\r"),
    "CRLF and a mark": "\ufeff" + TEXT.replace("\n", "\r\n"),
    "no last newline": TEXT[:-1],
    "semicolons": "sep=;\n" + TEXT.replace(",", ";").replace(".", ","),
    "UTF-16 with tabs": TEXT.replace(",", "\t").encode("utf-16"),
    "quoted decimal commas": "\n".join(map(quoted, LINES)),
    "nan as an empty cell": TEXT.replace("nan", ""),
    "capitals and spaces": TEXT.replace("step,time", "Step , TIME"),
    "trailing separators": TEXT.replace("\n", ",\n"),
    "UTF-32": TEXT.encode("utf-32"),
    "last row quoted and unended": TEXT.replace("\n3,", '\n"3",')[:-1],
    "sorted": "\n".join(LINES[i] for i in (0, 1, 4, 3, 2)) + "\n",
    "columns reversed": "".join(",".join(line.split(",")[::-1]) + "\n" for line in LINES),
}


def save(folder, text, checkpoint_step=3):
    (folder / "diagnostics.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    (folder / "run.json").write_text(json.dumps({"format_version": 1, "checkpoint_step": checkpoint_step}))


def resume(folder, step):
    check_table(folder, DIAGNOSTICS_TABLE, step)
    writer = TableWriter(DIAGNOSTICS_TABLE, folder, MPI.COMM_SELF, step)
    for later in range(step + 1, 5):
        writer.write({name: [*values, 4][later] for name, values in TABLE.items()})
    writer.close()
    return read_diagnostics(folder)


@pytest.mark.parametrize("form", SAME)
@pytest.mark.parametrize("step", [2, 3])
def test_the_same_rows_are_read_and_resumed(tmp_path, form, step):
    save(tmp_path, SAME[form])
    np.testing.assert_equal(read_diagnostics(tmp_path), TABLE)
    np.testing.assert_equal(resume(tmp_path, step), {name: [*values, 4] for name, values in TABLE.items()})


def test_added_columns_stay(tmp_path):
    cells = ["twice,my note", "0,", '0.5,"odd, é"', "1", "1.5,7"]
    save(tmp_path, "".join(f"{line},{more}\n" for line, more in zip(LINES, cells, strict=True)))
    table = resume(tmp_path, 3)
    np.testing.assert_equal(table["twice"], [0, 0.5, 1, 1.5, np.nan])
    assert table["my note"].tolist()[:4] == ["", "odd, é", "", "7"]
    assert table["time"].tolist() == [0, 0.25, 0.5, 0.75, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("My run\n" + TEXT, "line 1: the table must start"),
        (TEXT.replace("mass", "time"), 'line 1: two columns are called "time"'),
        (TEXT.replace("0.5,", "0,5,"), "line 4: it has 4 cells"),
        (TEXT.replace("0.25,", ""), "line 3: it has 2 cells"),
        (TEXT[:-6], "line 5: it has 2 cells"),
        (TEXT.replace("1.125", "#REF!"), 'line 4: mass must be a number, not "#REF!"'),
        (TEXT.replace("1.125", '"1,125"'), "line 4: .* 1,125 may be in thousands"),
        (TEXT.replace("\n2,", "\nmean,"), "line 4: the step must be a whole number"),
        (TEXT.replace("0.25", '"0.25'), "line 3: this is no row"),
        (TEXT.replace("0.25", "\0\0"), "line 3: time must be a number"),
    ],
)
def test_doubt_names_the_line(tmp_path, text, message):
    save(tmp_path, text)
    for attempt in (read_diagnostics, lambda folder: resume(folder, 3)):
        with pytest.raises(InputError, match=f"diagnostics.csv, {message}"):
            attempt(tmp_path)
    assert (tmp_path / "diagnostics.csv").read_bytes() == text.encode()


def test_a_table_that_is_not_unicode_is_refused_and_kept(tmp_path):
    save(tmp_path, data := TEXT.replace("mass", "mass,note").replace("1.125", "1.125,é").encode("cp1252"))
    with pytest.raises(InputError, match=r"line 4: .* Save the file as UTF-8"):
        resume(tmp_path, 3)
    assert (tmp_path / "diagnostics.csv").read_bytes() == data


def test_a_number_that_a_kill_may_have_cut_is_not_believed(tmp_path):
    save(tmp_path, TEXT[:-3], checkpoint_step=1)
    assert read_diagnostics(tmp_path)["step"].tolist() == [0, 1, 2]


def test_a_resume_parses_no_row_of_a_file_that_is_as_written(tmp_path, monkeypatch):
    rows = [f"{step},{step / 7},nan\n" for step in range(300)]
    save(tmp_path, "".join([LINES[0], "\n", *rows]))
    monkeypatch.setattr(table_writer, "read_table", None)
    monkeypatch.setattr(tables, "BYTES_AT_A_TIME", 100)
    for step in (299, 123, 122, 0):
        TableWriter(DIAGNOSTICS_TABLE, tmp_path, MPI.COMM_SELF, step).close()
        assert (tmp_path / "diagnostics.csv").read_text() == "".join([LINES[0], "\n", *rows[: step + 1]])


def test_saving_the_table_of_a_live_run_costs_no_rows(tmp_path):
    writer = TableWriter(DIAGNOSTICS_TABLE, tmp_path, MPI.COMM_SELF)
    writer.write({"step": 0})
    (tmp_path / "saved").write_text("step;note\n0;mine\n")
    (tmp_path / "saved").replace(tmp_path / "diagnostics.csv")
    writer.write({"step": 1})
    writer.sync()
    writer.write({"step": 2})
    writer.close()
    assert read_diagnostics(tmp_path)["step"].tolist() == [0, 1, 2]
    assert "mine" in (tmp_path / "diagnostics.kept.csv").read_text()
