"""The policy of `solve`'s multistart."""

import math
from dataclasses import dataclass, replace

ROUND_WORK = 1e9  # elementary operations: in the kernel, a lone problem's first round has as many runs as fit in this,
MIN_RUNS = 4  # and at least so many
MAX_WORK = 3e10  # by default it ends after so many, or else when an objective that is called would
STARTS_OF_A_RUN = 2  # descents that must agree, for each run that a round would have
STARTS_OF_A_FIT = 32  # that are tried at most, for each that must agree,
STARTS_OF_OTHERS = 2  # and the same for another objective


@dataclass(frozen=True)
class SolveParams:
    """A budget counts the points that one run proposes. These defaults are for an objective that is called."""

    # Rounds
    first_runs: int = 3
    later_runs: int = 3
    first_budget: int = 300  # for each coordinate
    integer_factor: int = 3  # on that, since integers make local minima
    first_generations: int = 10  # at least, for an algorithm whose generations are long
    growth: int = 3  # of the budget, from round to round
    last_round_stretch: float = 2.5  # a round takes all that is left, if that is under so many times its budget
    min_budget: int = 48
    points_per_iteration: int = 15  # for each coordinate, as SciPy's `popsize`
    max_iterations: int = 1000

    # Small budgets
    split_from: float = 1.5  # with fewer than so many first budgets in all, there is one run
    polish_share: float = 0.1  # of `max_evals`, which the runs leave to the polish
    lone_polish_share: float = 0.4  # which one lone run leaves,
    lone_polish_gradients: int = 25  # or enough for so many gradients, if that is less

    # Descents, in the kernel
    descent_share: float = 0.5  # of a limit
    challengers: int = (
        2  # runs that must find nothing better, where the descents' answer is suspect or may be at a jump
    )
    doubts_descents: bool = False  # then all must also agree with it, and every answer but a fit's is challenged
    doubts_fits: bool = False  # then a fit's is too

    # Success
    agreeing: int = 3  # runs that must reach the best answer
    rugged_agreeing: int = 5  # where some run has met another minimum,
    rugged_rounds: int = 2  # and so many rounds must be over,
    last_round_from: float = 0.5  # unless so much of a limit is spent
    infeasible_rounds: int = 3  # before agreement on a violation, since a small feasible region takes long to find
    max_constrained_polishes: int = 8  # of a round's best runs. The others are dropped


@dataclass(frozen=True)
class DescentParams:
    agreeing: int = 16  # starts that must reach the best value
    most_starts: int = 512
    given_after: float = math.inf  # a given start that is the best after so many random ones needs none to agree
    least_value: float = -math.inf  # that the objective can have. A point that has it needs no evidence
    is_for_fit: bool = False  # then the matrix is inverted, and tells in place of a poll where a coordinate is idle
    is_hurried: bool = False  # then the last descent is no more precise than the others
    void_starts: float = 128  # after which a blank data set is given up, if all have had the value NaN, or all 0
    usual_value: float = -math.inf  # up to it, a sample has shown that it is enough for
    usual_agreeing: int = 16  # so many starts to agree, or for a given one to be the best of so many

    @property
    def least_agreeing(self) -> int:
        return min(self.agreeing, self.usual_agreeing) if self.usual_value > -math.inf else self.agreeing


# In the kernel, evaluations are nearly free.
INLINED = SolveParams(first_runs=32, later_runs=32, first_budget=400, max_iterations=40_000)
MANY = SolveParams(first_runs=8, later_runs=8, first_budget=200, max_iterations=2000)


def params_in_kernel(work: int, dim: int) -> SolveParams:
    """For a lone problem, with fewer runs and iterations where an evaluation takes much `work`."""
    work *= max(2, dim)
    affordable_runs = int(ROUND_WORK / (work * INLINED.first_budget)) // 2 * 2
    runs = min(max(affordable_runs, MIN_RUNS), INLINED.first_runs)
    affordable_iterations = int(MAX_WORK / (work * INLINED.points_per_iteration))
    iterations = min(max(affordable_iterations, SolveParams.max_iterations), INLINED.max_iterations)
    params = INLINED if runs > MIN_RUNS else SolveParams()
    params = replace(params, first_runs=runs, later_runs=runs, max_iterations=iterations)
    return replace(params, challengers=runs, doubts_descents=True, doubts_fits=runs == INLINED.first_runs)


def descent_params(params: SolveParams, is_fit: bool) -> DescentParams:
    """For a lone problem with these `params`. Where starts often disagree, only a fit is worth many of them."""
    agreeing = max(DescentParams.agreeing, STARTS_OF_A_RUN * params.first_runs)
    return DescentParams(agreeing, agreeing * (STARTS_OF_A_FIT if is_fit else STARTS_OF_OTHERS))
