"""The policy of `solve`'s multistart."""

from dataclasses import dataclass, replace

ROUND_WORK = 1e9  # elementary operations: in the kernel, a lone problem's first round has as many runs as fit in this,
MIN_RUNS = 4  # and at least so many
MAX_WORK = 3e10  # by default it ends after so many, or else when an objective that is called would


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

    # Success
    agreeing: int = 3  # runs that must reach the best answer
    rugged_agreeing: int = 5  # where some run has met another minimum,
    rugged_rounds: int = 2  # and so many rounds must be over,
    last_round_from: float = 0.5  # unless so much of a limit is spent
    infeasible_rounds: int = 3  # before agreement on a violation, since a small feasible region takes long to find
    max_constrained_polishes: int = 8  # of a round's best runs. The others are dropped


# In the kernel, evaluations are nearly free.
INLINED = SolveParams(first_runs=32, later_runs=32, first_budget=400, max_iterations=40_000)
MANY = SolveParams(later_runs=6, first_budget=200, rugged_agreeing=3, max_iterations=2000)


def params_in_kernel(work: int, dim: int) -> SolveParams:
    """For a lone problem, with fewer runs and iterations where an evaluation takes much `work`."""
    work *= max(2, dim)
    affordable_runs = int(ROUND_WORK / (work * INLINED.first_budget)) // 2 * 2
    runs = min(max(affordable_runs, MIN_RUNS), INLINED.first_runs)
    affordable_iterations = int(MAX_WORK / (work * INLINED.points_per_iteration))
    iterations = min(max(affordable_iterations, SolveParams.max_iterations), INLINED.max_iterations)
    params = INLINED if runs > MIN_RUNS else SolveParams()
    return replace(params, first_runs=runs, later_runs=runs, max_iterations=iterations)
