"""A number in a table has the digits that its interval supports."""

import pytest

from mlkmc.render.tables import Interval


@pytest.mark.parametrize(
    ("value", "margin", "written"),
    [
        (0.22571, 0.00362, "0.2257 ± 0.0036"),
        (613.2, 48.1, "613 ± 48"),
        (-633.7, 203.4, "-630 ± 200"),
        (-3.0, 2240.0, "0 ± 2200"),
        (2.9417e8, 9.1e6, "2.942e+08 ± 9.1e+06"),
    ],
)
def test_an_interval_in_words(value, margin, written):
    assert str(Interval(value, margin)) == written
