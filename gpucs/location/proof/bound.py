"""The Lagrangian lower bound L(λ) = Σ_i λ_i + the sum of the p least reduced costs, which holds for every λ.

A round of subgradient steps runs on a core problem of promising sites (Caprara, Fischetti and Toth, 1999), within a
trust region on λ (the boxstep method: Marsten, Hogan and Blankenship, 1975). Full pricing then evaluates L at the
round's average λ, and chooses the next core.
"""

import copy

import numpy as np

from gpucs.location.model.problem import Problem
from gpucs.location.model.solution import Allocation
from gpucs.location.proof.relaxation import MIN_Y, Branches, DualPoint, DualState, Relaxation

ROUNDING = 1e-12  # of a sum of positive terms, relative to it
ROUND_WORK = 1.5e6  # of the Python around a round

# The first λ_i mixes what the customer pays in some answer with what its center's customers pay for each unit.
OWN_COST_WEIGHT = 0.4
CENTER_COST_WEIGHT = 0.8
MIN_CENTER_COST = 0.3  # of the mean over all centers

# The step size is relative to each λ_i's own scale.
FIRST_STEP_SIZE = 0.1
FIRST_STEP_SIZE_WITH_CAPACITIES = 1.0  # the λ of a full center's customers have far to rise
WARM_STEP_SIZE = 0.5  # of the first, where good multipliers are given
RESTART_STEP_SIZE = 0.3  # of the first
MIN_STEP_SIZE = 1e-10
ROOT_DECAY = 0.72  # of the step size in a round. It is slower after each restart
BRANCH_DECAY = 0.55
DIVERGENCE = 0.98  # a dual value that falls below this fraction of the best shows that the step is too large
DIVERGENCE_DIVISOR = 5  # of the step size
TRUST_RADIUS = 0.3  # of a λ_i's scale
TRUST_STEPS = 15  # the trust region is at most so many steps wide

# The steps restart once they are small, and some rounds have closed little of the gap.
STALL_STEP_SIZE = 0.01  # of the first
STALL_ROUNDS = 3
STALL_GAIN = 0.002
BRANCH_ROUNDS = 4  # at least, before a node is branched again
MAX_VIOLATION = 0.15  # of a branching constraint, in centers
TAILING_OFF_GAIN = 0.03  # of the gap, in a node's last round

MIN_CORE = 120
CORE_PER_CENTER = 8
CORE_MARGIN = 1.5  # with no more than so many times the core's size, all sites are taken
NEW_Y = 1e-3  # of a site that enters the core
KEPT_Y = 100 * MIN_Y  # a site with more stays in the core
PRICING_ERROR = 0.3  # of the gap, which pricing may lose by overrating sites that it does not look at closely


def _initial_multipliers(problem: Problem, allocation: Allocation) -> np.ndarray:
    customers, sites, fractions = allocation
    slots = (np.bincount(sites) > 0).cumsum()[sites] - 1
    costs = problem.costs(customers, sites)
    costs = costs * (costs < problem.big_m)
    weights = problem.weights[customers]
    weights = weights + 1e-3 * (weights.mean() or 1)  # none may be 0
    totals = np.bincount(slots, costs * fractions + problem.opening[sites] / np.bincount(slots)[slots])
    mean = (totals.sum() or problem.max_cost / len(problem.candidates) or 1.0) / (weights * fractions).sum()
    unit_costs = np.maximum(totals / np.bincount(slots, weights * fractions), MIN_CENTER_COST * mean)
    mixed = OWN_COST_WEIGHT * costs + CENTER_COST_WEIGHT * unit_costs[slots] * weights
    return np.bincount(customers, mixed * fractions)


class Bound:
    """One node of branch-and-bound. It starts from an answer's `allocation`, or from good `multipliers`.

    Attributes:
        value: the best L so far, with the `multipliers` and `reduced_costs` [sites] behind it. The latter are
            never too high.
        y: [sites]: the fractional solution.
        restarts: how often the step size has decayed until the bound stalled.
        is_tailing_off: whether branching promises more than another round.
    """

    def __init__(self, relaxation: Relaxation, allocation: Allocation, multipliers: np.ndarray | None = None) -> None:
        self.relaxation = relaxation
        self.problem = problem = relaxation.problem
        self.sites = relaxation.sites
        self.value = 0.0
        self.multipliers = np.zeros(len(problem.weights))
        self.reduced_costs = problem.opening[self.sites]
        self.y = np.isin(self.sites, np.r_[allocation.sites, problem.fixed]).astype(float)
        self._scale = _initial_multipliers(problem, allocation)
        self._first_step_size = FIRST_STEP_SIZE_WITH_CAPACITIES if problem.capacity else FIRST_STEP_SIZE
        self._branches: list[tuple[np.ndarray, float]] = []
        self._last_reduced_costs: np.ndarray | None = None
        self._start_at(np.minimum(self._scale if multipliers is None else multipliers, problem.dummy_costs))
        self._step_size *= 1 if multipliers is None else WARM_STEP_SIZE
        if not (problem.cost_function.rate or problem.cost_function.surcharge):
            # In set covering, a few customers' λ bear all the opening costs.
            self._scale = np.maximum(self._scale, problem.opening[allocation.sites].mean())

    def _start_at(self, multipliers: np.ndarray, subgradient: np.ndarray | None = None, mu: tuple = ()) -> None:
        subgradient = np.zeros(len(multipliers)) if subgradient is None else subgradient
        self._start = self._state = DualState(multipliers, np.ones(len(multipliers)), subgradient, self.y, np.array(mu))
        self._values: list[float] = []  # of the rounds since the last restart
        self._step_size = self._first_step_size
        self.restarts = 0
        self.is_tailing_off = False

    def child(self, coefficients: np.ndarray, rhs: float) -> "Bound":
        """The node with the further constraint `coefficients` [sites] @ y ≥ `rhs`."""
        child = copy.copy(self)
        child._branches = [*self._branches, (coefficients.astype(np.int8), rhs)]
        child.y = np.where(self.y > 0, np.maximum(self.y, NEW_Y * (coefficients != 0)), 0)
        child._start_at(self._state.multipliers, self._state.subgradient, (*self._state.branch_multipliers, 0.0))
        return child

    @property
    def _centers(self) -> int:
        return max(self.problem.min_centers, round(self.y.sum()), 1)

    @property
    def keeps_branches(self) -> bool:
        """Until `y` does, the steps have not converged, and it would lead to the same branch again."""
        return all(row @ self.y >= rhs - MAX_VIOLATION for row, rhs in self._branches)

    def _branches_on(self, core: np.ndarray | slice) -> Branches:
        coefficients = np.array([row[core] for row, _ in self._branches], float).reshape(-1, len(self.sites[core]))
        return Branches(coefficients, np.array([rhs for _, rhs in self._branches], float))

    def advance(self, cost: float, deadline: float) -> bool:
        """One round. `cost` is the incumbent's. Returns whether it ended in time."""
        if self._last_reduced_costs is None:
            start = DualPoint(self._state.multipliers, self._state.branch_multipliers)
            return self._evaluate(start, self._core(-self.y), cost, deadline) is not None
        if not self._round(self._core(self._last_reduced_costs), cost, deadline):
            return False
        values = self._values
        is_diverging = len(values) > 1 and values[-1] < min(values[-2], DIVERGENCE * self.value)
        if is_diverging and self.problem.capacity and self.problem.p is None:
            self._first_step_size = self._step_size = self._step_size / DIVERGENCE_DIVISOR
            self._state = self._start._replace(branch_multipliers=self._state.branch_multipliers)
            self._values = []
            return True
        gap = cost - self.value
        if self._branches and len(values) >= BRANCH_ROUNDS:
            self.is_tailing_off |= values[-1] - max(values[:-1]) < TAILING_OFF_GAIN * gap
        rounds = STALL_ROUNDS * (1 + self.restarts)
        gain = max(values[-rounds:]) - max(values[:-rounds], default=-np.inf)
        has_stalled = gain < STALL_GAIN * gap and self._step_size < STALL_STEP_SIZE * self._first_step_size
        if has_stalled or self._step_size < MIN_STEP_SIZE:
            self.restarts += 1
            self.is_tailing_off = True
            self._values = []
            self._step_size = RESTART_STEP_SIZE * self._first_step_size
        return True

    def _round(self, core: np.ndarray, cost: float, deadline: float) -> bool:
        dummy_costs = self.problem.dummy_costs  # no λ_i gains from being higher
        trust_radius = min(max(TRUST_RADIUS, self._step_size), TRUST_STEPS * self._step_size)
        limits = np.minimum(self._state.multipliers + trust_radius * self._scale, dummy_costs)
        start = self._state._replace(y=np.where(self.y[core] > 0, self.y[core], NEW_Y))
        step_sizes = self._step_size * self._scale
        if not (ascent := self.relaxation.ascend(core, self._branches_on(core), start, step_sizes, limits, deadline)):
            return False
        self._state, (multipliers, mu) = ascent
        self.relaxation.work += ROUND_WORK
        self.y = np.zeros(len(self.sites))
        self.y[core] = self._state.y
        # The trust region doubles for a λ_i that sits at its edge while the customer is mostly unserved.
        is_held = (multipliers >= limits * (1 - ROUNDING)) & (limits < dummy_costs) & (self._state.subgradient > 0.5)
        self._scale = np.where(is_held, 2 * self._scale, self._scale)

        if not (values := self._evaluate(DualPoint(np.minimum(multipliers, dummy_costs), mu), core, cost, deadline)):
            return False
        value, core_value = values
        self._values.append(value)
        # The step size decays half as fast while most of the gap is due to sites outside the core.
        pace = 1 if core_value - value <= (cost - value) / 2 else 0.5
        self._step_size *= (BRANCH_DECAY if self._branches else ROOT_DECAY) ** (pace / (1 + self.restarts))
        return True

    def _dual_value(self, constant: float, values: np.ndarray, opening: np.ndarray) -> float:
        """L, less what rounding may have added, since its terms may be far larger than their sum."""
        free = len(values) - self.relaxation.fixed_count
        reduced_costs = (opening - values)[:free]
        count = self.problem.p or max(self.problem.min_centers, int((reduced_costs < 0).sum()))
        opened = np.r_[_smallest(reduced_costs, count), free : len(values)]
        gained = values[opened].sum()
        rounding = ROUNDING * (abs(constant) + gained + abs(opening[opened]).sum())
        return float(constant - gained + opening[opened].sum() - rounding)

    def _evaluate(self, point: DualPoint, core: np.ndarray, cost: float, deadline: float) -> tuple[float, float] | None:
        """L at `point`, and what it would be with only the `core`. None if time runs out."""
        problem = self.problem
        multipliers, mu = point
        coefficients, rhs = self._branches_on(slice(None))
        opening = problem.opening[self.sites] - mu @ coefficients
        constant = multipliers.sum() + mu @ rhs - ROUNDING * (multipliers.sum() + mu @ abs(rhs)) * len(mu)
        if (core_values := self.relaxation.values(core, multipliers, deadline)) is None:
            return None
        core_value = self._dual_value(constant, core_values, opening[core])
        values: np.ndarray | None = core_values
        if len(core) < len(self.sites):
            ordered = np.sort((opening[core] - core_values)[: len(core) - self.relaxation.fixed_count])
            last_open = ordered[problem.min_centers - 1] if problem.min_centers else 0.0
            last_open = last_open if problem.p else max(last_open, 0.0)
            gap = max(min(cost, 2 * multipliers.sum()) - max(core_value, self.value), 0)
            thresholds = PRICING_ERROR * gap / self._centers - last_open + opening
            values = self.relaxation.price_all(multipliers, thresholds, self._centers, deadline)
        if values is None:
            return None
        values[core] = core_values
        self._last_reduced_costs = opening - values
        value = self._dual_value(constant, values, opening)
        if value > self.value:
            self.value = value
            self.multipliers = multipliers
            self.reduced_costs = self._last_reduced_costs
        return value, core_value

    def _core(self, reduced_costs: np.ndarray) -> np.ndarray:
        """The sites that are partly open, those of least reduced cost, the best of each neighborhood, and the fixed."""
        size = max(CORE_PER_CENTER * self._centers, MIN_CORE)
        count = len(reduced_costs)
        if count <= CORE_MARGIN * size:
            return np.arange(count)
        width = 1 << (count // size).bit_length()
        neighborhoods = np.resize(self.relaxation.site_order, (-(-count // width), width))
        local_best = np.take_along_axis(neighborhoods, reduced_costs[neighborhoods].argmin(1)[:, None], 1)[:, 0]
        free = len(self.problem.candidates)
        best = _smallest(reduced_costs[:free], size // 2)
        return np.unique(np.r_[np.flatnonzero(self.y > KEPT_Y), best, local_best, free:count])


def _smallest(values: np.ndarray, count: int) -> np.ndarray:
    return np.argpartition(values, min(count, len(values)) - 1)[:count]
