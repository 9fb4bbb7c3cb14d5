"""q-cuckoo beside minionpy's optimizers, on minionpy's functions.

Each function's errors are stored as they are finished, so run it again to resume or to add groups. The peers' errors
are kept with the results, since they take hours and do not change with gpucs. After a change to q-cuckoo,
delete experiments/work/league.csv.
"""

import argparse
import itertools
from collections.abc import Sequence
from concurrent.futures import as_completed
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import gpucs
import problems
from experiments.common import CORES, RESULTS, WORK, publish, table
from gpucs.engine.pool import local_workers
from gpucs.storage.files import write_text

RUNS = 11
FLOOR = 1e-8
PEERS = ("LSRTDE", "RDEX", "ARRDE", "jSO", "LSHADE", "RCMAES")
RESTARTING = ("ARRDE", "RCMAES")  # they need their tolerances. The others would stop at theirs
SUITES = {  # minionpy's class, the functions, and whether q-cuckoo was tuned on them
    "cec2017": ("CEC2017Functions", [1, *range(3, 31)], True),
    "cec2022": ("CEC2022Functions", list(range(1, 13)), False),
    "cec2013": ("", list(range(1, 29)), True),  # our own, for the ablation
    "bbob": ("BBOB2009Functions", list(range(1, 25)), True),
}
ABLATIONS: dict[str, Any] = {
    "uniform choice": {"temperature": 1e6},
    "no differential move": {"differential": 0},
    "no Lévy flight": {"levy": 0},
    "no Gaussian": {"gaussian": 0},
}
PEERS_ERRORS = RESULTS / "league-peers.csv"
OUR_ERRORS = WORK / "league.csv"


class Group(NamedTuple):
    suite: str
    dim: int
    per_dim: int  # evaluations

    def __str__(self) -> str:
        return f"{self.suite}-{self.dim}-{self.per_dim}"


SIZES = [("bbob", 10), ("cec2022", 10), ("cec2022", 20), ("cec2017", 30)]
GROUPS = {str(group): group for group in (Group(*size, per_dim) for per_dim in (1000, 10_000) for size in SIZES)}
OF_ABLATION = [Group("bbob", 10, 1000), Group("cec2013", 30, 1000), Group("cec2013", 10, 10_000)]


def function_of(group: Group, number: int) -> Any:
    import minionpy

    return getattr(minionpy, SUITES[group.suite][0])(number, group.dim)


def peer_value(function: Any, peer: str, budget: int, seed: int) -> float:
    """The best of its first `budget` values. It overruns a little."""
    import minionpy

    best = np.inf
    left = budget

    def counted(points: list[list[float]]) -> list[float]:
        nonlocal best, left
        values = function(points)
        best = min([best, *values[:left]])
        left = max(left - len(values), 0)
        return values

    options = {} if peer in RESTARTING else {"x_tol": -1.0, "f_tol": -1.0}
    minionpy.Minimizer(counted, function.bounds, algo=peer, maxevals=budget, seed=seed, options=options).optimize()
    return best


def measure(group: Group, contender: str, number: int, options: dict[str, Any] | None = None) -> dict[str, Any]:
    budget = group.dim * group.per_dim
    settings: dict[str, Any] = {
        "algorithm": "q-cuckoo",
        "options": options,
        "runs": RUNS,
        "max_evals": budget,
        "seed": 0,
    }
    if group.suite == "cec2013":
        errors = gpucs.minimize(problems.get(f"cec2013-f{number}", group.dim), **settings).funs
    elif contender in PEERS:
        function = function_of(group, number)
        errors = (
            np.array([peer_value(function, contender, budget, seed) for seed in range(1, RUNS + 1)]) - function.f_opt
        )
    else:
        function = function_of(group, number)
        errors = (
            gpucs.minimize(lambda x: function(x.tolist()), function.bounds, inputs="numpy", **settings).funs
            - function.f_opt
        )
    errors = np.where(errors < FLOOR, 0, errors)
    return {
        "group": str(group),
        "contender": contender,
        "function": number,
        "mean": errors.mean(),
        "median": np.median(errors),
    }


def errors_of(groups: Sequence[Group], contenders: dict[str, dict[str, Any] | None], path: Path) -> pd.DataFrame:
    """All that `path` holds, once it has `contenders` on `groups`. Each has its options."""
    rows = pd.read_csv(path).to_dict("records") if path.exists() else []
    done = {(row["group"], row["contender"], row["function"]) for row in rows}
    with local_workers(CORES) as workers:
        futures = [
            workers.submit(measure, group, contender, number, options)
            for group, (contender, options) in itertools.product(groups, contenders.items())
            for number in SUITES[group.suite][1]
            if (str(group), contender, number) not in done
        ]
        for future in as_completed(futures):
            rows.append(future.result())
            ordered = pd.DataFrame(rows).sort_values(["group", "contender", "function"])
            write_text(path, ordered.to_csv(index=False, float_format="%.9g"))
    return pd.read_csv(path)


def standings(errors: pd.DataFrame, groups: Sequence[Group], contenders: Sequence[str]) -> str:
    """Mean ranks in those `groups` that all have finished. Means that agree to 6 digits tie."""
    means = errors.pivot_table("mean", ["group", "function"], "contender").reindex(columns=contenders).dropna()
    by_group = means.map(lambda mean: float(f"{mean:.6g}")).rank(axis=1).groupby("group")
    whole = [group for group in groups if by_group.size().get(str(group)) == len(SUITES[group.suite][1])]
    ranks = by_group.mean().loc[list(map(str, whole))]
    ranks.loc["mean of these"] = ranks.mean()
    places = ranks.rank(axis=1, method="min")[contenders[0]].astype(int)
    tuned = ["yes" if SUITES[group.suite][2] else "no" for group in whole]
    shown = ranks.map("{:.2f}".format).assign(place=places, **{"tuned on": [*tuned, ""]})
    missing = ", ".join(str(group) for group in groups if group not in whole)
    return table(shown.reset_index()) + f"\n\n**Not run:** {missing}." * bool(missing)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--groups", nargs="+", choices=GROUPS, default=list(GROUPS), help="suite-D-evaluations per D")
    groups = [GROUPS[name] for name in parser.parse_args().groups]
    theirs = errors_of(groups, dict.fromkeys(PEERS), PEERS_ERRORS)
    errors_of(groups, {"q-cuckoo": None}, OUR_ERRORS)
    ours = errors_of(OF_ABLATION, {"q-cuckoo": None} | ABLATIONS, OUR_ERRORS)
    method = (
        f"Mean ranks by each function's mean error over {RUNS} runs; errors below {FLOOR:g} count as 0. A group is "
        "named by its suite, D, and evaluations for each dimension. The peers are minionpy's, with their defaults, and "
        f"their errors are in [{PEERS_ERRORS.name}]({PEERS_ERRORS.name}). `place` is q-cuckoo's."
    )
    league = standings(pd.concat([ours, theirs]), list(GROUPS.values()), ["q-cuckoo", *PEERS])
    ablation = standings(ours, OF_ABLATION, ["q-cuckoo", *ABLATIONS])
    publish(RESULTS / "league.md", "The league", "league", method, league, "## Ablation", ablation)


if __name__ == "__main__":
    main()
