"""A run says which probes lie in a solid."""

import pytest
from support.launch import run_script
from support.rocks import ONE_FLUID, case_file, post, saved


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_any_ranks_name_the_same_probes(tmp_path, ranks):
    places = {"core": [1.3, 0.95], "skin": [1.73, 0.95], "wake": [2.2, 1.0], "corner": [3.1, 2.2]}
    probes = {"output.probes": [{"name": name, "position": place} for name, place in places.items()]}
    case_file(tmp_path, saved(tmp_path / "rock.npy", post()), ONE_FLUID, probes)
    script = """
        from chns_petsc.cli.main import main
        for words in (["--dry-run"], ["--output", "run", "--end", "0.01"]):
            assert main(["run", "channel.toml", *words]) == 0
    """
    errors = run_script(script, ranks=ranks, cwd=tmp_path).stderr
    assert errors.count("the probe core lies inside a solid") == errors.count("the probe ") == 2
