"""Mistakes that could win a comparison falsely are refused, and right programs that resemble them are not."""

import numpy as np
import pytest
import torch

import gpucs
from tests.helpers import BOX, Recorder, box_search, sphere
from tests.kernels.test_steps import Walk

SETTINGS = {"population": 8, "runs": 3, "max_evals": 800, "seed": 0, "device": "cpu"}
pytestmark = pytest.mark.filterwarnings("ignore::gpucs.Notice")


@pytest.fixture(params=["off", pytest.param("auto", marks=pytest.mark.compiler)])
def mode(request, monkeypatch):
    """Under "auto", even these short jobs take the kernel where they can."""
    monkeypatch.setattr("gpucs.engine.stepper.WORK_THAT_REPAYS_A_KERNEL", 0)
    return request.param


class LateOutside(Walk):
    def step(self, state, generation):
        generation.evaluate(state["nests"] + 11 * (generation.progress > 0.8)[..., None])
        return {}


class Undeclared(Walk):
    def step(self, state, generation):
        return super().step(state | super().step(state, generation), generation)


class LateOverrun(Walk):
    def step(self, state, generation):
        if generation.progress[0, 0] > 0.5:
            generation.evaluate(state["nests"])
        return super().step(state, generation)


class Sharing(Walk):
    def moves(self, state, generation):
        return (
            state["nests"].flatten(0, 1)[state["values"].argmin()] - state["nests"] + super().moves(state, generation)
        )


class Centered(Walk):
    def moves(self, state, generation):
        return super().moves(state, generation) * state["values"].std()


class Restarting(Walk):
    def moves(self, state, generation):
        return super().moves(state, generation) * torch.where(state["values"].std() < 1e-9, 9, 1)


class SharingWithDiary(Sharing):
    def init(self, nests, values, generation):
        self.diary = []
        return {}

    def step(self, state, generation):
        self.diary.append(state["values"].mean(1))
        return super().step(state, generation)


class Unrounded(Walk):
    def population_at(self, first, progress):
        return first - 4 * progress


class Misdeclared(Walk):
    nest_entries = ("speed",)

    def population_at(self, first, progress):
        return round(first - 4 * progress)


class PlainOption(Walk):
    options = {"reach": 0.5}


class Dropping(Walk):
    def step(self, state, generation):
        return super().step(state, generation) | {"velocity": state["nests"] / 2}


class Shadowing(Walk):
    def init(self, nests, values, generation):
        return {"best": nests}


class Greedy(Walk):
    def init(self, nests, values, generation):
        generation.evaluate(nests.repeat(1, 200, 1))
        return {}


@pytest.mark.parametrize(
    ("algorithm", "words"),
    [
        (LateOutside, "outside the box.*generation.space.clip"),
        (Undeclared, "declares 8 evaluations.*evaluates 16.*Return the true number"),
        (LateOverrun, "declares 8 evaluations.*evaluates 16.*Return the true number"),
        (Sharing, "leaks between runs.*name the axis"),
        (Centered, "leaks between runs.*name the axis"),
        (Restarting, "leaks between runs.*name the axis"),
        (SharingWithDiary, "leaks between runs.*name the axis"),
        (Unrounded, "must return an int.*Round it"),
        (Misdeclared, "'speed' in nest_entries.*init must return"),
        (PlainOption, "must be a gpucs.Number"),
        (Dropping, "'velocity'.*would be dropped.*from init"),
        (Shadowing, "'best'.*another name"),
        (Greedy, "1608 points as it starts.*Raise max_evals"),
    ],
)
def test_a_mistake_gets_one_error_and_no_table(algorithm, words, mode, tmp_path):
    with pytest.raises(gpucs.InputError, match=f"walk .*{words}"):
        gpucs.compare([algorithm, "cs"], {"sphere": (sphere, BOX)}, out=tmp_path, compile=mode, **SETTINGS)
    assert not [*tmp_path.glob("*.csv"), *tmp_path.glob("*.tex")]


class Cooling(Walk):
    def init(self, nests, values, generation):
        self.temperature = 1.0
        return {}

    def moves(self, state, generation):
        self.temperature *= 0.9
        return self.temperature * super().moves(state, generation)


class Homing(Walk):
    def init(self, nests, values, generation):
        self.homes = nests.clone()
        return {}

    def moves(self, state, generation):
        return self.homes - state["nests"] + super().moves(state, generation)


@pytest.mark.parametrize("algorithm", [Cooling, Homing])
def test_state_on_the_algorithm_is_refused_only_where_it_would_be_lost(algorithm):
    assert gpucs.minimize(sphere, BOX, algorithm, **SETTINGS).success
    with pytest.raises(gpucs.InputError, match=r"walk keeps something .* on `self`.*Return it from init"):
        box_search(algorithm, runs=range(4)).start(block_size=2)


def test_a_constant_that_init_sets_is_there_after_resuming(tmp_path):
    class Scaled(Walk):
        def init(self, nests, values, generation):
            self.scale = (generation.space.high - generation.space.low) / 9
            return {}

        def moves(self, state, generation):
            return self.scale * super().moves(state, generation)

    gpucs.minimize(sphere, BOX, Scaled, checkpoint=tmp_path / "saved.npz", callback=lambda so_far: True, **SETTINGS)
    resumed = gpucs.minimize(sphere, BOX, Scaled, checkpoint=tmp_path / "saved.npz", **SETTINGS)
    assert resumed.fun == gpucs.minimize(sphere, BOX, Scaled, **SETTINGS).fun


def test_a_step_that_counts_its_calls_is_not_called_more():
    class Counting(Walk):
        calls = 0

        def step(self, state, generation):
            Counting.calls += 1
            return super().step(state, generation)

    assert gpucs.minimize(sphere, BOX, Counting, **SETTINGS).nit == Counting.calls


class Opposed(Walk):
    """It keeps nothing of what it evaluates as it starts."""

    def init(self, nests, values, generation):
        generation.evaluate(nests * 0)
        return {}


def test_points_that_init_evaluates_are_counted_and_can_be_the_best():
    objective = Recorder()
    result = gpucs.minimize(objective, BOX, Opposed, **SETTINGS | {"runs": 1, "max_evals": 85})
    assert len(objective.points) == result.nfev == 80 and result.fun == 0


@pytest.mark.compiler
def test_so_they_are_in_the_kernel():
    result = gpucs.minimize(sphere, BOX, Opposed, compile="on", **SETTINGS | {"max_evals": 85})
    assert (result.path, result.nfev, result.history_evals[0]) == ("kernel", 80, 16) and not result.funs.any()


class Unclipped(Walk):
    """Its points lie between two others, so it needs no clip. Rounding may put one a last bit outside."""

    def step(self, state, generation):
        share = generation.random.uniform(*state["nests"].shape[1:])
        nests = share * generation.space.high + (1 - share) * state["nests"].maximum(generation.space.high)
        return {"nests": nests, "values": generation.evaluate(nests)}


class WithOwnDraws(Walk):
    def moves(self, state, generation):
        return torch.randn_like(state["nests"])


class Branching(Walk):
    def step(self, state, generation):
        return super().step(state, generation) if (state["values"] >= 0).all() else {}


class Redrawing(Walk):
    def moves(self, state, generation):
        moves = generation.random.normal(*state["nests"].shape[1:])
        while (is_long := state["values"][..., None].sign() * moves > 2).any():
            moves = torch.where(is_long, generation.random.normal(*moves.shape[1:]), moves)
        return moves * generation.random.uniform(1, 1)


class ReusingTheBest(Walk):
    def moves(self, state, generation):
        target = state["best"]
        target += generation.random.normal(1, 4)
        state["best_value"] -= 1
        return target - state["nests"]


class WithoutSuper(Walk):
    def __init__(self, options):
        pass


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [Unclipped, WithOwnDraws, Branching, Redrawing, ReusingTheBest, WithoutSuper])
def test_a_right_program_keeps_working(algorithm, mode):
    result = gpucs.minimize(sphere, [(-0.7, 0.1)] * 4, algorithm, compile=mode, **SETTINGS)
    takes_kernel = mode == "auto" and algorithm in (Unclipped, ReusingTheBest, WithoutSuper)
    assert result.nfev == 800 and (result.path == "kernel") == takes_kernel
    np.testing.assert_allclose(result.funs, (result.xs**2).sum(1))
