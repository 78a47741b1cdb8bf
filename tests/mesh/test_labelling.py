from pathlib import Path

import pytest
from support.launch import run_script


@pytest.mark.parametrize("ranks", [1, 4])
def test_random_cells_get_the_labels_of_a_plain_search(ranks):
    run_script(Path(__file__).with_name("labels.py"), ranks=ranks)
