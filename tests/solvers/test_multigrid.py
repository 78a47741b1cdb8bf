from pathlib import Path

import pytest
from support.launch import run_script


@pytest.mark.parametrize("ranks", [1, 2, 3, 4])
def test_ghosts_are_right_and_a_cycle_contracts_on_any_grid(ranks):
    run_script(Path(__file__).with_name("cycles.py"), ranks=ranks)
