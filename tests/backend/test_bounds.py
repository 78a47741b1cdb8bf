from pathlib import Path

from support.launch import run_script


def test_no_kind_of_case_reads_or_writes_past_an_array():
    """The kernels are compiled anew, and so barely optimised. Not optimised at all, they could not be cached."""
    for ranks in (1, 3):
        checked = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "1"}
        run_script(Path(__file__).with_name("bounds.py"), ranks=ranks, env=checked, timeout=900)
