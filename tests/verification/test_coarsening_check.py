"""The check of the growth law, whose full run takes a minute."""

import numpy as np
import pytest

from chns_petsc.verification.spinodal import coarsening


@pytest.mark.parametrize(("exponent", "passes"), [(0.29, False), (0.31, True), (0.36, True), (0.37, False)])
def test_only_the_window_is_fitted(exponent, passes):
    times = np.geomspace(1, 1e6, 200)
    findings, _ = coarsening.judge(times, np.clip(3 * times**exponent, 20, 70), box=480)
    assert findings[0].value == pytest.approx(exponent) and findings[0].passed == passes
