"""One generation of DMQL-CS for one run, a nest at a time, written to be read beside docs/algorithm.md.

`draws` yields that run's random numbers, in the order in which the batched step asks for them.
"""

import math

import numpy as np


def generation(nests, function, low, high, progress, options, draws):
    """The new nests, and how often each strategy won."""
    nests = [nest.copy() for nest in nests]
    count, dim = len(nests), len(nests[0])
    best = min(nests, key=function)

    def fly(point, size, levy):
        return np.clip(point + size * levy * (point - best), low, high)

    def offer(index, trial):
        if function(trial) <= function(nests[index]):
            nests[index] = trial

    distances = [math.dist(nest, best) for nest in nests]
    smallest, span = options["step_min"], options["step_max"] - options["step_min"]
    sizes = [
        [smallest + span * share for share in (1 - progress, (1 - progress) ** 2, distance / max(distances))]
        for distance in distances
    ]

    first_levy = next(draws)
    deeper = [(next(draws), next(draws)) for _ in range(options["lookahead"] - 1)]
    winners = []
    for index in range(count):
        branches = []
        for branch in range(3):
            path = [fly(nests[index], sizes[index][branch], first_levy[branch, index])]
            q = function(nests[index]) - function(path[0])
            for depth, (levy, gumbel) in enumerate(deeper, 1):
                children = [fly(path[-1], sizes[index][k], levy[branch, k, index]) for k in range(3)]
                rewards = np.array([function(path[-1]) - function(child) for child in children])
                spread = np.ptp(rewards) or math.inf
                kept = np.argmax(rewards / spread / options["temperature"] + gumbel[branch, :, index])
                q += options["gamma"] ** depth * rewards[kept]
                path.append(children[kept])
            branches.append((q, path))
        winners.append(max(range(3), key=lambda branch: branches[branch][0]))
        for point in branches[winners[-1]][1]:
            offer(index, point)

    for index, levy in enumerate(next(draws)):
        offer(index, fly(nests[index], sizes[index][winners[index]], levy))

    (mirror,), chances, genes = next(draws), next(draws), next(draws)
    values = [function(nest) for nest in nests]
    rate = 1 / (1 + math.exp(options["crossover_gain"] * (np.mean(values) - max(values))))
    for one in range(count):
        other = (mirror - one) % count
        if one < other and chances[one] < rate:
            exchanged = genes[one] < options["exchange_rate"]
            children = [np.where(exchanged, nests[other], nests[one]), np.where(exchanged, nests[one], nests[other])]
            if options["survivors"] == "best-two":
                nests[one], nests[other] = sorted([nests[one], nests[other], *children], key=function)[:2]
            else:
                offer(one, children[0])
                offer(other, children[1])

    chances, positions = next(draws), next(draws)
    fractions = next(draws) if options["mutation"] == "redraw" else None
    for index in np.flatnonzero(chances < options["mutation_rate"]):
        mutant, at = nests[index].copy(), positions[index]
        mutant[at] = mutant[at[::-1]] if fractions is None else low[at] + fractions[index] * (high[at] - low[at])
        offer(index, np.clip(mutant, low, high))

    if options["abandon"] == "all":
        moves = next(draws) >= options["pa"]
    else:
        worst = sorted(range(count), key=lambda index: -function(nests[index]))[: round(options["pa"] * count)]
        moves = [np.full(dim, index in worst) for index in range(count)]
    first_picks, second_picks, scales, before = next(draws), next(draws), next(draws), list(nests)
    for index in range(count):
        others = before[index + 1 :] + before[:index]
        difference = others.pop(first_picks[index]) - others[second_picks[index]]
        offer(index, np.clip(before[index] + moves[index] * (2 * scales[index] - 1) * difference, low, high))
    return np.array(nests), np.bincount(winners, minlength=3)
