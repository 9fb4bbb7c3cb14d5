"""The tutorial in docs/extending.md, and what it says can be varied."""

import ast
import math
import re
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import integrate, stats

import gpucs
from gpucs.algorithms import DMQLCS
from tests.helpers import BOX, Recorder, box_search, sphere
from tests.kernels.helpers import assert_equals_eager

TUTORIAL = (Path(__file__).parents[2] / "docs" / "extending.md").read_text(encoding="utf-8")
SETTINGS = {"population": 8, "runs": 2, "max_evals": 2000, "seed": 0}


@pytest.mark.slow
@pytest.mark.compiler
@pytest.mark.filterwarnings("error::gpucs.Notice")
def test_the_tutorials_classes_take_the_kernel():
    names = {"__name__": "tutorial"}
    code = ast.parse("".join(re.findall(r"```python\n(.*?)```", TUTORIAL, re.S)))
    code.body = [node for node in code.body if isinstance(node, ast.Import | ast.ImportFrom | ast.ClassDef)]
    exec(compile(code, "tutorial", "exec"), names)
    for name in ("WithCosine", "WithoutCrossover", "Quadratic"):
        assert_equals_eager(names[name])


class FourWays(DMQLCS):
    name = "four-ways"
    strategies = DMQLCS.strategies | {"idle": lambda progress, distance: 0.0}


def test_a_further_strategy_is_paid_for_and_counted():
    objective = Recorder()
    result = gpucs.minimize(objective, BOX, FourWays, {"step_min": 0}, **SETTINGS | {"runs": 1})
    cost = 8 * (4 + 2 * 4 * 4 + 4)
    assert len(objective.points) == result.nfev == 8 + result.nit * cost > 2000 - cost
    assert list(result.strategy_wins) == ["linear", "nonlinear", "adaptive", "idle"]
    assert sum(result.strategy_wins.values()) == 8 * result.nit
    first_nests, branches, *_ = objective.batches
    assert torch.equal(branches[24:], first_nests) and not torch.equal(branches[:8], first_nests)


def test_a_study_keeps_its_wins_by_name(tmp_path):
    gpucs.sweep(sphere, BOX, {"gamma": [0.5]}, algorithm=FourWays, out=tmp_path, **SETTINGS)
    expected = gpucs.minimize(sphere, BOX, FourWays, **SETTINGS).strategy_wins["idle"]
    np.testing.assert_array_equal(gpucs.load(tmp_path).rows["wins_idle"], expected)


def test_one_strategy_is_refused():
    class Lone(DMQLCS):
        strategies = {"only": lambda progress, distance: distance}

    with pytest.raises(gpucs.InputError, match="two or more functions"):
        gpucs.minimize(sphere, BOX, Lone, **SETTINGS)


@pytest.mark.parametrize(("beta", "sigma"), [(1.0, 1.0), (1.5, 0.6966), (0.5, 1.4793)])
def test_beta_gives_mantegnas_steps(beta, sigma):
    """The chance that |σ u| / |v|^(1/β) exceeds 3, for normal u and v."""
    steps = box_search("cs", {"beta": beta}).model.tables["levy"]

    def density(v):
        return 4 * stats.norm.pdf(v) * stats.norm.sf(3 * v ** (1 / beta) / sigma)

    assert (steps.abs() > 3).double().mean() == pytest.approx(integrate.quad(density, 0, math.inf)[0], abs=0.005)


def test_a_sweep_varies_beta():
    rows = gpucs.sweep(sphere, BOX, {"beta": [1.1, 1.5]}, algorithm="cs", compile="off", **SETTINGS).rows
    alone = [gpucs.minimize(sphere, BOX, "cs", {"beta": beta}, compile="off", **SETTINGS).funs for beta in (1.1, 1.5)]
    np.testing.assert_allclose(rows["fun"], np.concatenate(alone))
    assert rows["fun"].nunique() == 4


@pytest.mark.parametrize("mode", ["off", pytest.param("on", marks=pytest.mark.compiler)])
def test_a_callback_sees_the_population(mode):
    seen = []
    gpucs.minimize(
        sphere, BOX, "jde", maximize=True, callback=seen.append, compile=mode, **SETTINGS | {"max_evals": 80}
    )
    assert len({each.population.tobytes() for each in seen}) == len(seen) >= 9
    for each in seen:
        assert each.population.shape == (2, 8, 4)
        np.testing.assert_allclose(each.population_energies, (each.population**2).sum(-1))
        np.testing.assert_allclose(each.population_energies.max(1), each.funs)
