"""One generation of each rival for one run, a member at a time, written to be read beside its source.

Each function changes `run`, which holds the entries of the state, and takes its random numbers from `run.draws`.
"""

import itertools
import math
from statistics import NormalDist

import numpy as np


class Run:
    def __init__(self, state, function, low, high, progress, options, draws):
        vars(self).update(state)
        self.function, self.low, self.high, self.progress = function, low, high, progress
        self.options, self.draws = options, draws
        self.count, self.dim = self.nests.shape

    def clip(self, point):
        return np.clip(point, self.low, self.high)

    def leader(self):
        return min(self.nests, key=self.function).copy()

    def offer(self, index, trial):
        """Returns whether it was taken."""
        is_taken = self.function(trial) <= self.function(self.nests[index])
        if is_taken:
            self.nests[index] = trial
        return is_taken

    def others(self, how_many):
        """For each member, so many different other members."""
        picks = [next(self.draws) for _ in range(how_many)]
        rests = [[*range(index + 1, self.count), *range(index)] for index in range(self.count)]
        return [[rest.pop(pick[index]) for pick in picks] for index, rest in enumerate(rests)]


def cuckoo_moves(run, step, pa):
    best = run.leader()
    for index, (levy, normal) in enumerate(zip(next(run.draws), next(run.draws), strict=True)):
        run.offer(index, run.clip(run.nests[index] + step * levy * normal * (run.nests[index] - best)))
    first, second, (scale,), chances = (next(run.draws) for _ in range(4))
    before = run.nests.copy()
    for index in range(run.count):
        walk = scale * (before[first[index]] - before[second[index]])
        run.offer(index, run.clip(before[index] + walk * (chances[index] > pa)))


def cs(run):
    cuckoo_moves(run, run.options["step"], run.options["pa"])


def ics_valian(run):
    given = run.options
    pa = np.interp(run.progress, [0, 1], [given["pa_start"], given["pa_end"]])
    cuckoo_moves(run, given["step_start"] ** (1 - run.progress) * given["step_end"] ** run.progress, pa)


def gcs(run):
    cs(run)
    for index, noise in enumerate(next(run.draws)):
        run.offer(index, run.clip(run.nests[index] + run.options["disturbance"] * noise))


def ccs(run):
    (x,) = run.chaos
    if run.options["map"] == "circle":
        run.chaos[0] = (x + 0.2 - 0.5 / (2 * math.pi) * math.sin(2 * math.pi * x)) % 1
    else:
        run.chaos[0] = 2.3 * x**2 * math.sin(math.pi * x)
    elites = sorted(run.nests.copy(), key=run.function)[:2]
    cuckoo_moves(run, run.options["scale"] * run.chaos[0], run.options["pa"])
    run.nests = np.array(elites + sorted(run.nests, key=run.function)[:-2])


def cspso(run):
    given, best, limit = run.options, run.leader(), (run.high - run.low) / 5
    inertia = np.interp(run.progress, [0, 1], [given["inertia_start"], given["inertia_end"]])
    for index, (r1, r2) in enumerate(zip(next(run.draws), next(run.draws), strict=True)):
        x = run.positions[index]
        pull = given["attraction"] * (r1 * (run.nests[index] - x) + r2 * (best - x))
        run.velocities[index] = np.clip(inertia * run.velocities[index] + pull, -limit, limit)
        run.positions[index] = run.clip(x + run.velocities[index])
        run.offer(index, run.positions[index])
    cs(run)


L9 = ["0000", "0111", "0222", "1012", "1120", "1201", "2021", "2102", "2210"]  # Taguchi's array


def olcs(run):
    cs(run)
    (learner, first, second, *_), (r1, r2), cuts = (next(run.draws) for _ in range(3))
    own = run.nests[learner].copy()
    guide = run.clip(own + r1 * (run.leader() - own) + r2 * (run.nests[first] - run.nests[second]))
    levels = np.linspace(np.minimum(own, guide), np.maximum(own, guide), 3)
    factors = [sum(at > cut for cut in cuts[:3]) for at in range(run.dim)]

    def point(row):
        return np.array([levels[int(row[factor]), at] for at, factor in enumerate(factors)])

    def effect(factor, level):
        return sum(run.function(point(row)) for row in L9 if row[factor] == level)

    predicted = [min("012", key=lambda level, factor=factor: effect(factor, level)) for factor in range(4)]
    run.offer(learner, min(map(point, [*L9, predicted]), key=run.function))


def jde(run):
    renews_f, new_f, renews_cr, new_cr = next(run.draws).reshape(4, -1)
    others, forced, chances, before = run.others(3), next(run.draws), next(run.draws), run.nests.copy()
    for index, (base, first, second) in enumerate(others):
        f = 0.1 + 0.9 * new_f[index] if renews_f[index] < run.options["renewal_rate"] else run.scale[index]
        cr = new_cr[index] if renews_cr[index] < run.options["renewal_rate"] else run.rate[index]
        is_crossed = (chances[index] < cr) | (np.arange(run.dim) == forced[index])
        mutant = run.clip(before[base] + f * (before[first] - before[second]))
        if run.offer(index, np.where(is_crossed, mutant, before[index])):
            run.scale[index], run.rate[index] = f, cr


def _sade_memory(run, fallbacks):
    """Each strategy's chance, and the mean of its CR. `recent` holds 103 × strategy + 100 CR, or 101 for a failure."""
    if run.generation[0] <= run.options["learning_period"]:
        return [1] * 4, [0.5] * 4
    chances, means = [], []
    for strategy in range(4):
        outcomes = [each % 103 for each in run.recent.ravel() if each // 103 == strategy]
        successes = sorted(each / 100 for each in outcomes if each <= 100)
        chances.append(len(successes) / max(len(outcomes), 1) + 0.01)
        means.append(successes[(len(successes) - 1) // 2] if successes else fallbacks[strategy])
    return chances, means


def sade(run):
    fallbacks, places, (offset,), quantiles, normal = (next(run.draws) for _ in range(5))
    chances, means = _sade_memory(run, fallbacks)
    others = run.others(5)
    (k,), forced, crossing, fractions = (next(run.draws) for _ in range(4))
    before, best, outcomes = run.nests.copy(), run.leader(), []
    for index, x in enumerate(before):
        pointer = (places[index] + offset) / run.count * sum(chances)
        strategy = sum(pointer >= edge for edge in itertools.accumulate(chances[:3]))
        spread = NormalDist(means[strategy], 0.1)
        cr = spread.inv_cdf(spread.cdf(0) + quantiles[index] * (spread.cdf(1) - spread.cdf(0)))
        f = 0.5 + 0.3 * normal[index]
        base, a, b, c, d = before[others[index]]
        mutant = [
            base + f * (a - b),
            x + f * (best - x) + f * (a - b) + f * (c - d),
            base + f * (a - b) + f * (c - d),
            x + k * (base - x) + f * (a - b),
        ][strategy]
        trial = np.where((crossing[index] < cr) | (np.arange(run.dim) == forced[index]) | (strategy == 3), mutant, x)
        trial = np.where(trial == run.clip(trial), trial, run.low + fractions[index] * (run.high - run.low))
        outcomes.append(103 * strategy + (round(100 * cr) if run.offer(index, trial) else 101))
    run.recent = np.array([*run.recent[1:], outcomes])
    del run.tally


def clpso(run):
    given, before, limit = run.options, run.nests.copy(), (run.high - run.low) / 5
    tournaments, learning, weights = (next(run.draws) for _ in range(3))
    ranked = sorted(range(run.count), key=lambda index: run.function(before[index]))
    for index in range(run.count):
        if run.stalled[index] >= given["refresh_gap"]:
            run.stalled[index] = 0
            rivals = [other for other in ranked if other != index]
            chance = 0.05 + 0.45 * (math.exp(10 * index / (run.count - 1)) - 1) / (math.exp(10) - 1)
            for at in range(run.dim):
                # The lesser of two uniform numbers is distributed as 1 - √u.
                winner = rivals[int((1 - math.sqrt(tournaments[index, at])) * len(rivals))]
                learns = learning[index, at] <= chance or at == learning[index].argmin()
                run.exemplars[index, at] = winner if learns else index
        followed = np.array([before[other, at] for at, other in enumerate(run.exemplars[index])])
        pull = given["attraction"] * weights[index] * (followed - run.positions[index])
        run.velocities[index] = np.clip(given["inertia"] * run.velocities[index] + pull, -limit, limit)
        run.positions[index] += run.velocities[index]
        trial = run.clip(run.positions[index])
        run.stalled[index] = 0 if run.function(trial) < run.function(before[index]) else run.stalled[index] + 1
        run.offer(index, trial)
