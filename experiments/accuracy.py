"""DMQL-CS with its defaults, at the paper's budget, on five classic functions."""

import gpucs
import problems
from experiments.common import CORES, RESULTS, WORK, publish, table
from gpucs.study.cluster import local_workers

PRINTED_MEANS = {"rosenbrock": 7.6e-8, "rastrigin": 0.0, "griewank": 0.0, "ackley": 1e-15, "sphere": 0.0}  # Table 3

if __name__ == "__main__":
    with local_workers(CORES) as workers:
        suite = [problems.get(name, 30) for name in PRINTED_MEANS]
        result = gpucs.compare(
            ["dmql-cs"],
            suite,
            max_evals=3_000_000,
            compile="on",
            out=WORK / "accuracy",
            executor=workers,
            progress=True,
        )
    errors = result.summary[["problem", "median", "mean", "best", "worst"]]
    method = "The error of 30 compiled runs of 3,000,000 evaluations, at D = 30."
    beside = table(errors.assign(**{"paper's mean": list(PRINTED_MEANS.values())}))
    publish(RESULTS / "accuracy.md", "DMQL-CS at the paper's budget", "accuracy", method, beside)
