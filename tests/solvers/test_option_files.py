from pathlib import Path

import numpy as np
import pytest
from support.launch import run_cli

from chns_petsc import Results

RUNS = Path(__file__).parents[2] / "runs"
SMALL = ["--cells", 30, 22, "--set", "physics.epsilon=0.05", "--end", 0.01, "--quiet"]


@pytest.fixture(scope="module")
def default_phi(tmp_path_factory):
    folder = tmp_path_factory.mktemp("default")
    run_cli(*SMALL, "--output", folder)
    return Results(folder).field("phi")


@pytest.mark.parametrize("file", sorted(RUNS.glob("*.options")), ids=lambda file: file.stem)
def test_an_option_file_is_read_whole_and_gives_the_same_fields(file, default_phi, tmp_path):
    done = run_cli(*SMALL, "--output", tmp_path, "-options_file", file)
    assert "misspelt" not in done.output
    options = Results(tmp_path).status["segments"][0]["petsc_options"]
    assert {line.split()[0][1:] for line in file.read_text().splitlines() if line.startswith("-")} <= set(options)
    assert np.abs(Results(tmp_path).field("phi") - default_phi).max() < 1e-6
