"""The benchmarks give a peer the limits that their pages state."""

import math
import sys
from types import SimpleNamespace

import pytest

from experiments.practical import by_pycma
from experiments.practical_problems import Problem


@pytest.mark.parametrize(("given", "seconds_for_each_start"), [({}, 3), ({"timeout": math.inf}, math.inf)])
def test_pycma_gets_the_time_that_a_benchmark_asks_for(monkeypatch, given, seconds_for_each_start):
    received = {}

    def fmin2(objective, start, sigma, options, restarts):
        received.update(options)
        return start(), None

    monkeypatch.setitem(sys.modules, "cma", SimpleNamespace(fmin2=fmin2))
    by_pycma(sum, Problem(sum, [(0, 1)] * 2, 0.0), 0, **given)
    assert received["timeout"] == seconds_for_each_start
