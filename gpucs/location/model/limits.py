"""The sizes beyond which an instance is refused, before any memory is taken for it."""

from gpucs.errors import InputError

MAX_POINTS = 1_000_000
MAX_MATRIX_PAIRS = 50_000_000
MAX_CAPACITATED_PAIRS = 25_000_000
MAX_CUSTOMERS_WITH_SIDE_RULES = 5000
MAX_PAIRS_WITH_SIDE_RULES = 2_000_000
MAX_BYTES = 8e9
BYTES_PER_CUSTOMER = 3000  # for one nest: its neighbor lists, and what a pass of swap search makes of them


def _refuse(what: str, limit: str, needed: float, remedy: str) -> InputError:
    return InputError(f"{what} would need about {needed / 1e9:,.1f} GB of memory; the limit is {limit}. {remedy}")


def check_points(count: int) -> None:
    if count > MAX_POINTS:
        remedy = "Merge nearby customers first, adding up their demand."
        raise _refuse(f"{count:,} points", f"{MAX_POINTS:,} points", count * BYTES_PER_CUSTOMER, remedy)


def check_matrix(customers: int, sites: int) -> None:
    if customers * sites > MAX_MATRIX_PAIRS:
        what = f"A table of {customers:,} × {sites:,} costs"
        remedy = "Use coordinates, or fewer sites."
        raise _refuse(what, f"{MAX_MATRIX_PAIRS:,} pairs", 48 * customers * sites, remedy)


def check_assignment(customers: int, centers: int) -> None:
    if customers * centers > MAX_CAPACITATED_PAIRS:
        what = f"With capacities, {customers:,} customers × {centers:,} centers"
        remedy = "Merge nearby customers first."
        raise _refuse(what, f"{MAX_CAPACITATED_PAIRS:,} pairs", 96 * customers * centers, remedy)


def check_side_rules(customers: int, sites: int, flag: str) -> None:
    if customers > MAX_CUSTOMERS_WITH_SIDE_RULES or customers * sites > MAX_PAIRS_WITH_SIDE_RULES:
        raise InputError(
            f"{flag} works for up to {MAX_CUSTOMERS_WITH_SIDE_RULES:,} customers and {MAX_PAIRS_WITH_SIDE_RULES:,} "
            f"customer-site pairs, and there are {customers:,} customers and {sites:,} sites. Merge nearby customers, "
            "or "
            "list fewer sites with --sites."
        )


def check_search(customers: int, runs: int) -> None:
    needed = BYTES_PER_CUSTOMER * runs * max(customers, 8 * min(customers, 30_000))
    if needed > MAX_BYTES:
        raise _refuse(
            f"{runs:,} runs on {customers:,} customers", f"{MAX_BYTES / 1e9:.0f} GB", needed, "Use fewer runs."
        )
