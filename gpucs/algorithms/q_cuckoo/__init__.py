"""q-cuckoo: cuckoo search in which Q-learning shares the generations among three moves. See docs/q-cuckoo.md.

Eggs come from a colony of nests, from Lévy flights out of the best point, or from a Gaussian that learns the shape of
the objective. The colony and the Gaussian are abandoned once they have converged.
Only the order of values, and ratios of their differences, are used.
"""

import math

import torch
from torch import Tensor

from gpucs.algorithms.q_cuckoo import colony, gaussian
from gpucs.engine.algorithm import Algorithm, Number
from gpucs.engine.box import Box
from gpucs.engine.generation import Generation, State, account

MOVES = ("differential", "levy", "gaussian")
DIFFERENTIAL, LEVY, GAUSSIAN = range(3)
LEARNING_RATE, DISCOUNT = 0.1, 0.3
LATE = 0.9  # of the budget. The colony has then shrunk to nothing, and the Gaussian polishes
LATE_SHARE = 0.8
POLISH = 1e-3  # as a share of the box: the widest that the Gaussian starts, to polish a point that is not the colony's
FLIGHT, FLIGHT_REWARD = 0.1, 0.1  # its scale, as a share of the box, and what it earns for a new best point
PATIENCE = 40  # the Gaussian is rewarded for so many times the generations that it takes to renew its shape


class QCuckoo(Algorithm):
    name = "q-cuckoo"
    rows_kept = 2
    options = {
        "temperature": Number(0.2, 1e-6, 1e6),
        "differential": Number(0.05, 0, 1),
        "levy": Number(0.03, 0, 1),
        "gaussian": Number(0.15, 0, 1),
    }

    @classmethod
    def population_for(cls, dim: int, budget: int) -> int:
        """L-SRTDE's 20 nests for each dimension, or fewer where the budget would leave them too few generations."""
        size = min(20 * dim, 1.8 * math.sqrt(budget))
        return max(cls.smallest_population, min(max(int(size), 24), 1000, budget // 8))

    def evaluations(self, population: int) -> int:
        return max(min(population, 12), population // 4)

    def init(self, nests: Tensor, values: Tensor, generation: Generation[Box]) -> State:
        state, never = colony.found(nests, values), values.new_zeros((len(nests), 1), dtype=torch.int64)
        center = state["nests"][:, : nests.shape[1] // 2].mean(1, keepdim=True)
        state |= gaussian.found(center, torch.full_like(center, 12**-0.5), generation.space)
        hopes = (torch.arange(6, device=nests.device) % 3 == GAUSSIAN).to(values.dtype).expand(len(nests), -1)
        return state | {"q_values": hopes, "leads": never, "was_late": never, "age": never}

    def step(self, state: State, generation: Generation[Box]) -> State:
        space, (_, count, dim) = generation.space, state["nests"].shape
        eggs, is_late = self.evaluations(count), generation.progress >= LATE
        move = choose_move(state, generation, is_late)  # [runs, 1]
        is_differential, is_levy, is_gaussian = move == DIFFERENTIAL, move == LEVY, move == GAUSSIAN
        rates = gaussian.Rates.of(eggs, dim)

        # Every run makes all kinds of egg, so that shapes stay fixed, and evaluates one kind.
        size = (4 + (count - 4) * (1 - generation.progress / LATE).clamp(min=0)).floor()
        clutch, flown = colony.lay(state, generation, eggs, size), fly(state["best"], generation, eggs)
        draw = gaussian.draw(state, generation, eggs)
        points = torch.where(is_gaussian[..., None], draw.points, torch.where(is_levy[..., None], flown, clutch.points))
        points = space.clip(points)
        values = generation.evaluate(points)
        record = account(state, generation)

        settled, climb = colony.settle(state, clutch, points, values)
        settled = _either(is_differential, settled, state)
        learned, is_spent = gaussian.learn(state, draw, points, values, rates, space, is_late)
        is_learning = (learned["gaussian_best"] < state["gaussian_best"]) & (state["age"] < int(PATIENCE / rates.shape))
        learned = _either(is_gaussian, learned, state)
        has_landed = (record["best_value"] < state["best_value"]).to(values.dtype)
        reward = torch.where(is_gaussian, is_learning, torch.where(is_levy, FLIGHT_REWARD * has_landed, climb))
        leads = learned["gaussian_best"] < settled["values"][:, :1]

        # Abandonment. What the colony has found goes to the Gaussian to be polished, unless that is ahead of it.
        is_barren = colony.is_barren(settled, clutch) & is_differential & ~is_late
        is_spent = is_spent & is_gaussian
        anew = is_spent | ((is_barren | (is_late & (state["was_late"] == 0))) & ~leads)
        polishes = (is_spent & is_late & (record["best_value"] < settled["values"][:, :1]))[..., None]
        center = torch.where(polishes, record["best"], settled["nests"][:, :1])
        spread = torch.where(polishes, clutch.spread.clamp(max=POLISH), clutch.spread)
        following = settled | _either(anew, gaussian.found(center, spread, space), learned)
        following |= {name: settled[name].masked_fill(is_barren, torch.inf) for name in ("values", "recent_values")}
        leads = (leads & ~anew).long()
        return following | {
            "q_values": update_q(state["q_values"], 3 * state["leads"] + move, reward, leads),
            "leads": leads,
            "was_late": is_late.long(),
            "age": state["age"] + is_gaussian,
        }


def fly(best: Tensor, generation: Generation[Box], eggs: int) -> Tensor:
    """Copies of `best` [runs, 1, D], each after a Lévy flight along one coordinate.

    They never join the colony or move the Gaussian, which would then gather at the first good point.
    """
    space, random = generation.space, generation.random
    is_moved = random.integers(space.dim, eggs)[..., None] == torch.arange(space.dim, device=best.device)
    anywhere = space.low + space.width * random.uniform(eggs)[..., None]
    flown = best + space.width * (FLIGHT * random.levy(eggs)[..., None])
    return torch.where(is_moved, torch.where((flown < space.low) | (flown > space.high), anywhere, flown), best)


def _either(mask: Tensor, chosen: State, other: State) -> State:
    """For the runs in `mask` [runs, 1] the entries of `chosen`, and for the others those of `other`."""
    masks = {2: mask, 3: mask[..., None]}
    return {name: torch.where(masks[tensor.ndim], tensor, other[name]) for name, tensor in chosen.items()}


def _row(q_values: Tensor, leads: Tensor) -> Tensor:
    """The Q table [runs, 6] has a row of three moves for each state: whether the Gaussian leads the colony."""
    return torch.where(leads > 0, q_values[:, 3:], q_values[:, :3])


def choose_move(state: State, generation: Generation[Box], is_late: Tensor) -> Tensor:
    """Boltzmann choice, above a floor for each move, since early gains favor the greedy ones."""
    q_values, params = _row(state["q_values"], state["leads"]), generation.params
    floors, top = torch.cat([params[name] for name in MOVES], dim=1), q_values.amax(1, keepdim=True)
    scale = params["temperature"] * (top - q_values.amin(1, keepdim=True)) + 1e-12
    odds = (((q_values - top) / scale).exp() + 1e-12) * (floors > 0)
    chances = floors + (1 - floors.sum(1, keepdim=True)).clamp(min=0) * odds / odds.sum(1, keepdim=True)
    wheel = chances.cumsum(1)
    others = torch.where(is_late & (params["gaussian"] > 0), 1 - LATE_SHARE, torch.ones_like(top))
    return (generation.random.uniform(1) * wheel[:, 2:] >= others * wheel[:, :2]).sum(1, keepdim=True)


def update_q(q_values: Tensor, cell: Tensor, reward: Tensor, leads: Tensor) -> Tensor:
    """Watkins's rule. `leads` is the state that the move has led to."""
    target = reward + DISCOUNT * _row(q_values, leads).amax(1, keepdim=True)
    return q_values.scatter(1, cell, q_values.gather(1, cell).lerp(target, LEARNING_RATE))
