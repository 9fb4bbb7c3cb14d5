"""The location solver's policy."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SolverParams:
    """A name that ends in `_time` is a fraction of the time that is left.

    Work stands in for time where there is no time limit. Its unit is about one customer-site pair visited in the
    kernel, and 1e9 of them take about a second. A *recount* is the time that one answer takes to evaluate on a large
    instance. Steps that cannot be stopped start only if so many `recounts` are left.
    """

    recounts: float = 4

    # The first answer
    first_answer_time: float = 0.2  # or most of a limit that is only a second or two
    max_customers: int = 20_000  # more are aggregated,
    customers_per_second: float = 4000  # or fewer under a short time limit,
    groups_per_center: int = 200  # to so many groups,
    min_groups: int = 4000  # and at least so many where there is time,
    min_groups_per_center: int = 20  # and so many in any case

    # The bound
    bound_time: float = 0.6  # of an iteration
    bound_work: float = 1e10  # in all
    branching_work: float = 3e8  # in all, once the root has stalled
    capacitated_branching_work: float = 3e9
    iteration_work: float = 0.3  # of the bound's whole work, or of its work so far once the root has stalled
    rising_gain: float = 0.05  # a bound that closes less of the gap in an iteration has stopped rising
    narrow_gap: float = 0.015

    # The search
    search_time: float = 0.4  # of an iteration, or most of a very short limit
    search_work: float = 4e9  # in all
    max_idle_iterations: int = 2
    few_centers: int = 10  # with no more and a narrow gap, one idle iteration ends the search

    # The core: the sites that DMQL-CS searches
    min_core: int = 120
    core_per_center: tuple[int, ...] = (4, 6, 8)  # in turn
    core_y: float = 0.01  # sites with at least this y in some leaf come first, and then those of least reduced cost
    guiding_leaves: int = 12  # of the tree, whose y guide the search
    max_list_entries: float = 4e7  # of the customers' lists of nearest sites
    list_entry_work: float = 150

    # DMQL-CS
    swap_passes: int = 4  # after each crossover and mutation
    max_generations: int = 10_000
    max_idle_generations: int = 4
    min_population: int = 8
    max_population: int = 24
    generation_work: float = 1.5e7  # the population is as large as this allows
    nest_work: float = 20_000  # for a nest in a generation, besides its lists
    min_vacancies: int = 4  # with no p, a nest has room for half as many centers again, and at least so many
    torch_slowdown: float = 15  # of the search without its kernel

    # With capacities or side rules
    assignment_time: float = 0.6  # of the search's
    assignment_work: float = 1e9  # of an iteration
    max_searched_customers: int = 700  # with capacities alone, more are aggregated for DMQL-CS
    max_table: float = 6e6  # customers × sites, among which sets are assigned
    pricing_work: float = 1.5e10  # for the side rules' multipliers
    core_pairs: int = 4  # for each customer, in the linear program that gives them

    # HiGHS
    highs_time: float = 0.6  # under `exact`, and where it is tried unasked
    tiny_pairs: int = 1500  # up to so many, it closes any gap,
    tiny_uncoupled_pairs: int = 5000  # or so many where each customer just takes its cheapest center,
    tiny_nodes: int = 20_000  # unless that takes more nodes
    nodes: int = 100  # of a short try, which it gets if reduced-cost fixing leaves no more pairs than these:
    small_pairs: int = 50_000  # where each customer just takes its cheapest center
    coupled_pairs: int = 600  # with capacities
    ruled_pairs: int = 4000  # with side rules on loads
    wide_gap_pairs: int = 15_000  # with either, where the gap is wide
    timed_pairs: float = 500  # with either, under a time limit: times the square of the seconds that HiGHS gets
    wide_gap: float = 0.05
    good_gap: float = 0.003  # with a wider one, HiGHS reassigns the best answer's customers
