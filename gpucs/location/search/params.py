"""The location solver's policy."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SolverParams:
    """A name that ends in `_time` is a fraction of the time that is left.

    Work stands in for time where there is no time limit. Its unit is about one customer-site pair visited in the
    kernel, and 1e9 of them take about a second. A *recount* is the time that one answer takes to evaluate on a large
    instance. Steps that cannot be stopped start only if so many recounts are left.
    """

    # The first answer
    first_answer_time: float = 0.2  # or most of a limit that is only a second or two
    doubling_loss: float = 1.1  # with no p, the number of random centers doubles until the cost grows by this factor
    max_customers: int = 20_000  # more are aggregated,
    customers_per_second: float = 4000  # or fewer under a short time limit,
    min_groups_per_center: int = 8  # but never to fewer groups than this
    groups_per_center: int = 200
    min_groups: int = 4000
    aggregated_time: float = 0.2
    aggregated_work: float = 0.15
    aggregation_recounts: float = 10  # with less time, a sample of the customers is taken instead

    # The bound
    bound_time: float = 0.6  # of an iteration
    bound_recounts: float = 4
    bound_work: float = 1e10  # in all
    first_bound_work: float = 0.3  # of that, for each iteration until the root has stalled
    branching_work: float = 3e8  # in all, after that
    capacitated_branching_work: float = 3e9
    timed_branching_work: float = 0.2  # of its work so far, for an iteration with capacities, a wide gap and a limit
    refining_work: float = 0.25  # of the bound's work so far, for an iteration once the gap is narrow
    rising_gain: float = 0.05  # a bound that closes less of the gap in an iteration has stopped rising
    narrow_gap: float = 0.015

    # The search's time in an iteration
    search_time: float = 0.5  # where the gap is narrow, or most of a very short limit
    wide_gap_search_time: float = 0.3
    least_search_time: float = 0.05  # while the bound gains
    bound_advantage: float = 5  # so many times as much as the last search did,
    bound_gain: float = 0.002  # and so much of the cost
    search_work: float = 4e9  # in all
    min_gain: float = 1e-6  # an iteration that lowers the cost by less is idle
    max_idle_iterations: int = 2
    few_centers: int = 10  # with no more and a narrow gap, one idle iteration ends the search

    # The core: the sites that DMQL-CS searches
    min_core: int = 120
    core_per_center: tuple[int, ...] = (4, 6, 8)  # in turn
    core_y: float = 0.01  # sites with at least this y in some leaf come first, and then those of least reduced cost
    guiding_leaves: int = 12  # of the tree, whose y guide the search
    max_list_entries: float = 4e7  # of the customers' lists of nearest sites
    list_entry_work: float = 150
    list_entry_recounts: float = 4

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

    # With capacities
    max_packed_customers: int = 20_000  # for a first answer by bin packing
    nearby_sites: int = 8  # of each center, which join the core
    assignment_time: float = 0.6  # of the search's
    overtime: float = 0.2  # of the whole limit, for the assignment after a search that has overrun
    max_searched_customers: int = 700  # more are aggregated for DMQL-CS,
    searched_customers_per_center: int = 20  # but never to fewer than this
    max_table: float = 6e6  # customers × sites, among which sets are assigned
    assignment_work: float = 1e9  # of an iteration

    # HiGHS
    highs_time: float = 0.6  # under `exact`, and where it is tried unasked
    tiny_pairs: int = 1500  # up to so many, it closes any gap,
    tiny_uncoupled_pairs: int = 5000  # or so many where each customer just takes its cheapest center,
    tiny_nodes: int = 20_000  # unless that takes more nodes
    small_pairs: int = 50_000  # if reduced-cost fixing leaves so few, it gets a short try,
    coupled_pairs: int = 600  # or so few with capacities,
    ruled_pairs: int = 4000  # with side rules on loads,
    wide_gap_pairs: int = 15_000  # and with either, where the gap is
    wide_gap: float = 0.05  # wider than this
    nodes: int = 100  # of a short try
    pairs_per_square_second: float = 500  # under a time limit, in place of the last two
    good_gap: float = 0.003  # with a wider one, it reassigns the best answer's customers
    plain_search_time: float = 0.8

    # With side rules
    pricing_work: float = 1.5e10  # for their multipliers
    core_pairs: int = 4  # for each customer
