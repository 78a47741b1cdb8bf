"""What the tests of pictures share."""

import pytest
from matplotlib.figure import Figure


@pytest.fixture
def figures(monkeypatch):
    """The figures by the name of their file. They are not rendered, which would take most of the time."""
    saved = {}

    def record(figure, draft):
        saved[draft.name.split(".", 2)[2]] = figure
        draft.touch()

    monkeypatch.setattr(Figure, "savefig", record)
    return saved
