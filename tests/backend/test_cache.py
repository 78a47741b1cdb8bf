"""The kernel cache, on a package of three small files, so that each compilation takes a moment."""

import fcntl
import json
import os
import shutil
from contextlib import ExitStack

import pytest
from support.launch import Job, run_python

FILES = {
    "__init__.py": "",
    "deep.py": "from chns_petsc.backend.compile import inline\n\n@inline\ndef factor():\n    return 2\n",
    "middle.py": "from .deep import factor, inline\n\n@inline\ndef scaled(x):\n    return factor() * x\n",
    "top.py": "from chns_petsc.backend.compile import kernel\nfrom toy import middle\n\n"
    "@kernel\ndef apply(x):\n    return middle.scaled(x)\n\n@kernel\ndef first(pair):\n    return pair.a\n",
    "unrelated.py": "",
}
SCRIPT = """
import collections, json, sys
from chns_petsc.backend import cache
said, written = [], []
cache.notices.say = said.append
sys.addaudithook(lambda event, a: event == "open" and a[2] & 3 and written.append(str(a[0])))
{before}
from toy.top import apply, first
values = {calls}
compiled = sum(sum(kernel.stats.cache_misses.values()) for kernel in (apply, first))
print(json.dumps(dict(values=values, compiled=compiled, said=said, written=written)))
"""


def words(calls="[apply(3)]", before=""):
    return ["-B", "-c", SCRIPT.format(calls=calls, before=before)]


def settings(folder, **variables):
    return {"cwd": folder, "env": {"NUMBA_CACHE_DIR": str(folder / "cache"), **variables}}


def call(folder, calls="[apply(3)]", before="", **variables):
    return json.loads(run_python(*words(calls, before), **settings(folder, **variables)).stdout)


def entries(folder):
    return sorted((folder / "cache" / "chns_petsc").iterdir())


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cold")
    (folder / "toy").mkdir()
    for name, text in FILES.items():
        (folder / "toy" / name).write_text(text)
    return folder, call(folder)


@pytest.fixture
def warm(first_run, tmp_path):
    """A copy in another place, with other times on its files."""
    return shutil.copytree(first_run[0], tmp_path / "copy", copy_function=shutil.copy)


def test_the_first_run_says_once_that_it_compiles_and_leaves_one_file(first_run):
    folder, cold = first_run
    assert (cold["values"], cold["compiled"]) == ([6], 1)
    assert [text.split()[0] for text in cold["said"]] == ["Compiling"]
    assert len(entries(folder)) == 1


def test_a_warm_start_is_silent_and_writes_nothing_whatever_else_has_changed(warm):
    (warm / "toy" / "unrelated.py").write_text("x = 1\n")
    assert call(warm) == {"values": [6], "compiled": 0, "said": [], "written": []}


def test_an_edit_two_imports_away_is_seen_although_size_and_time_stay(warm):
    deep = warm / "toy" / "deep.py"
    stamp = deep.stat().st_mtime_ns
    deep.write_text(FILES["deep.py"].replace("2", "5"))
    os.utime(deep, ns=(stamp, stamp))
    assert call(warm)["values"] == [15]


def test_named_tuples_that_differ_only_in_their_order_are_told_apart(warm):
    for fields, expected in (("a b", 1), ("b a", 2)):
        before = f"Pair = collections.namedtuple('Pair', '{fields}')"
        assert call(warm, "first(Pair(1, 2))", before)["values"] == expected


@pytest.mark.parametrize(
    "other",
    [
        "import llvmlite.binding; llvmlite.binding.get_host_cpu_name = lambda: 'other'",
        "import numba.core.codegen; numba.core.codegen.get_host_cpu_features = lambda: ''",
        "import numba; numba.__version__ += '.1'",
    ],
    ids=["model", "features", "version"],
)
def test_another_cpu_or_version_gets_a_file_of_its_own(warm, other):
    assert call(warm, before=other)["compiled"] == 1
    assert len(entries(warm)) == 2


def test_a_damaged_file_is_compiled_again_and_mended(warm):
    (entry,) = entries(warm)
    damaged = bytearray(entry.read_bytes())
    damaged[damaged.index(b"ELF") + 70] ^= 0xFF  # in the machine code, where unpickling notices nothing
    entry.write_bytes(damaged)
    assert [(run["values"], run["compiled"]) for run in (call(warm), call(warm))] == [([6], 1), ([6], 0)]


def test_a_full_disk_costs_only_time_and_leaves_no_litter(warm):
    before = entries(warm)
    run = call(
        warm, "[apply(3), apply(0.25)]", "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (999, 999))"
    )
    assert (run["values"], run["compiled"]) == ([6, 0.5], 1)
    assert "can't be kept" in run["said"][-1]
    assert entries(warm) == before


def test_a_folder_that_cannot_be_made_costs_only_time(warm):
    run = call(warm, NUMBA_CACHE_DIR=str(warm / "toy" / "top.py"))
    assert run["values"] == [6]
    assert "NUMBA_CACHE_DIR" in run["said"][-1]


@pytest.mark.parametrize("private", ["_rebuild", "_reduce"])
def test_a_numba_with_other_private_parts_costs_only_time(warm, private):
    shutil.rmtree(warm / "cache")
    before = f"import numba; del numba.core.compiler.CompileResult.{private}"
    assert [(run["values"], run["compiled"]) for run in (call(warm, before=before) for _ in range(2))] == [([6], 1)] * 2


def test_a_lock_that_is_never_released_costs_only_time(warm):
    (entry,) = entries(warm)
    entry.unlink()
    with open(f"{entry}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        assert call(warm, before="cache.PATIENCE = 0.1")["values"] == [6]


def test_jobs_that_compile_at_once_share_the_work_and_keep_each_signature(warm):
    orders = ["[apply(0.25), apply(1j).imag]", "[apply(1j).imag, apply(0.25)][::-1]", "[apply(0.25), apply(1j).imag]"]
    with ExitStack() as stack:
        jobs = [stack.enter_context(Job(words(calls), **settings(warm))) for calls in orders]
        runs = [json.loads(job.wait().stdout) for job in jobs]
    assert [run["values"] for run in runs] == [[0.5, 2.0]] * 3
    assert sum(run["compiled"] for run in runs) == 2
    after = call(warm, "[apply(3), apply(0.25), apply(1j).imag]")
    assert (after["values"], after["compiled"]) == ([6, 0.5, 2.0], 0)


def test_a_simulation_gives_the_notice_on_one_rank_unless_it_is_quiet(warm):
    script = (
        "from chns_petsc import Simulation\n"
        "from toy.top import apply\n"
        "for value in (0.5, 1j):\n"
        "    with Simulation('cavity', quiet=QUIET):\n"
        "        apply(value)\n"
    )
    for quiet, ranks, expected in ((False, 2, 1), (True, 1, 0)):
        shutil.rmtree(warm / "cache")
        done = run_python("-c", script.replace("QUIET", str(quiet)), ranks=ranks, **settings(warm))
        assert done.output.count("Compiling") == expected
