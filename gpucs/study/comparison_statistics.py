"""A comparison's summary, ranks and tests."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gpucs.errors import InputError
from gpucs.study import statistics
from gpucs.study.extending import floor_of
from gpucs.study.rows import best_points, budget_remark, finished_cells, tidy
from gpucs.study.samples import Sample, compare_pair, tied_means
from gpucs.study.store import FinishedBlock

PERHAPS_ROUNDING = 1e-11  # a difference from results from elsewhere that gets a remark
BUDGET_TOLERANCE = 0.01  # of our budget, by which that of results from elsewhere may differ with no remark


class ComparisonStatistics:
    """The part of `Comparison` that its report is made from."""

    def __init__(
        self,
        settings: dict[str, Any],
        blocks: list[FinishedBlock],
        others: Sequence[dict[str, Any]] = (),
        times: Sequence[dict[str, Any]] = (),
    ) -> None:
        self.settings = settings
        first = settings["cells"][0]
        self._sign = -1 if first["maximize"] else 1
        self._dtype = first["dtype"]
        labels = [{"problem": cell["problem"], "algorithm": cell["label"]} for cell in settings["cells"]]
        self._cells = finished_cells(blocks, labels, len(settings["runs"]), first["maximize"])
        if not self._cells:
            raise InputError("No cell of this comparison is finished yet. Run it again to resume it.")
        self.rows = tidy(self._cells, settings["runs"])
        self.xs = best_points(self._cells)
        self.times = pd.DataFrame(list(times), columns=["algorithm", "problem", "path", "T0", "T1", "T2"])
        self.times["complexity"] = (self.times["T2"] - self.times["T1"]) / self.times["T0"]

        self._entries = {cell["problem"]: cell for cell in settings["cells"]}  # for what each problem's cells share
        self._floors = {problem: floor_of(entry, settings) for problem, entry in self._entries.items()}
        self._samples: dict[tuple[str, str], Sample] = {}  # by problem and algorithm
        for cell in self._cells:
            problem = cell.labels["problem"]
            sample = Sample.of_runs(self._sign * cell.funs.astype(float), self._floors[problem], int(cell.nfev.max()))
            self._samples[problem, cell.labels["algorithm"]] = sample
        self._problems = list(dict.fromkeys(problem for problem, _ in self._samples))
        finished = {algorithm for _, algorithm in self._samples}
        self._own_algorithms = list(
            dict.fromkeys(each["algorithm"] for each in labels if each["algorithm"] in finished)
        )
        # A folder's others may be from an earlier call than its cells.
        others = [each for each in others if each["problem"] in self._problems and each["algorithm"] not in finished]
        for record in others:
            sample = Sample.of_record(record, self._sign, self._floors[record["problem"]])
            self._samples[record["problem"], record["algorithm"]] = sample
        self._algorithms = self._own_algorithms + list(dict.fromkeys(each["algorithm"] for each in others))

    def _on(self, problem: str) -> dict[str, Sample]:
        """By algorithm. One may have none."""
        return {name: self._samples[problem, name] for name in self._algorithms if (problem, name) in self._samples}

    @cached_property
    def summary(self) -> pd.DataFrame:
        """One row for each problem and algorithm. What a published mean does not tell is NaN.

        `success_rate` is there where every problem states an accuracy.
        """
        accuracy = {problem: entry["accuracy"] for problem, entry in self._entries.items()}
        has_accuracy = None not in accuracy.values() and self._sign == 1
        records = []
        for problem in self._problems:
            for algorithm, sample in self._on(problem).items():
                losses = np.array([np.nan]) if sample.losses is None else sample.losses
                values = {"median": np.median(losses), "best": losses.min(), "worst": losses.max()}
                record: dict[str, Any] = {"problem": problem, "algorithm": algorithm}
                record |= {"mean": self._sign * sample.mean + 0.0, "std": sample.std}
                record |= {name: self._sign * value + 0.0 for name, value in values.items()} | {"failed": sample.failed}
                if has_accuracy:
                    record["success_rate"] = np.nan if sample.losses is None else (losses <= accuracy[problem]).mean()
                records.append(record | {"runs": sample.runs})
        return pd.DataFrame(records)

    def _wide(self, values: Any, blank: Any = np.nan) -> pd.DataFrame:
        """Problems × algorithms, of a value for each row of the summary."""
        by_key = dict(zip(zip(self.summary["problem"], self.summary["algorithm"], strict=True), values, strict=True))
        rows = [[by_key.get((problem, name), blank) for name in self._algorithms] for problem in self._problems]
        return pd.DataFrame(rows, index=pd.Index(self._problems, name="problem"), columns=self._algorithms)

    @property
    def means(self) -> pd.DataFrame:
        """Problems × algorithms, with NaN where an algorithm has no result."""
        return self._wide(self.summary["mean"])

    @cached_property
    def _tied_means(self) -> pd.DataFrame:
        """Smaller is better."""
        means = [tied_means(list(self._on(problem).values()), self._dtype) for problem in self._problems]
        return self._wide(np.concatenate(means))

    @property
    def ranks(self) -> pd.DataFrame:
        """Problems × algorithms, by mean, on the problems that all have. Ties share the average of their ranks."""
        return self._tied_means.dropna().rank(axis=1)

    @cached_property
    def friedman(self) -> dict[str, Any]:
        """`statistic`, `p` and Nemenyi's `critical_difference` (None where no test can be made), and a `statement`."""
        return statistics.friedman(self.ranks.to_numpy())

    @cached_property
    def posthoc(self) -> pd.DataFrame:
        """The first algorithm against each `rival` by their mean ranks, where the Friedman test was made.

        `z` is positive where the first ranks better. `p_holm` is corrected for the number of rivals, and `p_nemenyi`
        for that of all pairs.
        """
        columns = ["rival", "z", "p", "p_holm", "p_nemenyi"]
        if self.friedman["p"] is None:
            return pd.DataFrame(columns=columns)
        z, p_values = statistics.against_control(self.ranks.to_numpy(), 0)
        tests = [z[1:], p_values[1:], statistics.holm(p_values[1:]), statistics.nemenyi_p(z[1:], len(z))]
        return pd.DataFrame(dict(zip(columns, [self._algorithms[1:], *tests], strict=True)))

    @cached_property
    def wilcoxon(self) -> pd.DataFrame:
        """The first algorithm against each `rival` on each `problem`.

        `p` has Holm's correction over the problems. `outcome` is the first algorithm's "win", "tie" or "loss". `test`
        is "rank-sum"; against a published mean it is "Welch", or "Fisher" where some of the first's runs failed.
        """
        first, *rivals = self._algorithms
        records = []
        for rival in rivals:
            shared = [problem for problem in self._problems if {first, rival} <= self._on(problem).keys()]
            pairs = [(self._samples[problem, first], self._samples[problem, rival]) for problem in shared]
            tests = [compare_pair(*pair, self._dtype) for pair in pairs]
            adjusted = statistics.holm(np.array([p_value for p_value, *_ in tests]))
            for problem, p_value, (_, is_lower, name) in zip(shared, adjusted, tests, strict=True):
                outcome = "tie" if p_value >= statistics.LEVEL else "win" if is_lower else "loss"
                records.append((problem, rival, p_value, outcome, name))
        return pd.DataFrame(records, columns=["problem", "rival", "p", "outcome", "test"])

    @property
    def notes(self) -> list[str]:
        """The tests' outcomes in words, and whatever kept a test from being made or from being fair."""
        notes = [self.friedman["statement"], *self._notes_on_tests(), *self._notes_on_budgets()]
        for name in self._algorithms:
            if missing := [problem for problem in self._problems if (problem, name) not in self._samples]:
                notes.append(f"{name} has no result on {', '.join(missing)}, which the ranks therefore leave out.")
        for (problem, name), sample in self._samples.items():
            if sample.failed:
                notes.append(f"{name} on {problem}: {sample.failed} of {sample.runs} runs failed, and count as worst.")
        return notes

    def _notes_on_tests(self) -> list[str]:
        if len(self._algorithms) == 1:
            return ["With one algorithm there is nothing to test it against."]
        runs = len(self.settings["runs"])
        notes = [
            f"Wins (+), ties (=) and losses (−) are those of {self._algorithms[0]} against each rival: Wilcoxon "
            "rank-sum tests at 5%, with Holm's correction over the problems."
        ]
        if 2 * len(self._problems) / math.comb(2 * min(runs, 30), min(runs, 30)) >= statistics.LEVEL:
            notes.append(f"With {runs} runs there are too few for the Wilcoxon tests, so a tie means little.")
        elif (self._tied_means.nunique(axis=1) == 1).all() and not self.summary["std"].any():
            notes.append("All results are equal, so every Wilcoxon test is a tie.")
        if published := dict.fromkeys(name for (_, name), each in self._samples.items() if each.losses is None):
            notes.append(
                f"Only means and deviations are known of {', '.join(published)}. Their tests are Welch's t-tests, "
                "which assume roughly normal errors, and means tie where they agree to the printed digits."
            )
        for test in self.wilcoxon.query("outcome != 'tie'").itertuples():
            means = [self._samples[test.problem, name].mean for name in (self._algorithms[0], test.rival)]
            if test.rival not in self._own_algorithms and abs(means[0] - means[1]) < PERHAPS_ROUNDING:
                notes.append(
                    f"On {test.problem}, the {test.outcome} against {test.rival} rests on means less than "
                    f"{PERHAPS_ROUNDING:g} apart, which other code may round otherwise. A floor would make it a tie."
                )
        return notes

    def _notes_on_budgets(self) -> list[str]:
        notes = [budget_remark(self._cells, "algorithms")]
        budgets = {problem: entry["max_evals"] for problem, entry in self._entries.items()}
        unstated: dict[str, None] = {}
        differing: dict[str, str] = {}  # how, on each algorithm's first such problem
        for (problem, name), sample in self._samples.items():
            if sample.nfev is None:
                unstated[name] = None
            elif name not in self._own_algorithms and abs(sample.nfev / budgets[problem] - 1) > BUDGET_TOLERANCE:
                how = f"{sample.nfev:,} evaluations on {problem}, and the runs made here had {budgets[problem]:,}"
                differing.setdefault(name, how)
        for how in dict.fromkeys(differing.values()):
            names = [name for name in differing if differing[name] == how]
            notes.append(f"The budgets differ: {', '.join(names)} had {how}.")
        if unstated:
            notes.append(f"The results of {', '.join(unstated)} come from elsewhere, and do not state their budget.")
        return [note for note in notes if note]
