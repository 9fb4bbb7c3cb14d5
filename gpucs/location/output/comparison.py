"""What `locate` returns for several scenarios."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpucs.location.output import wording
from gpucs.location.output.contrast import Contrast
from gpucs.location.output.export import SCENARIO_FILES, check_folder, save_contrast
from gpucs.location.output.plan import Bounded
from gpucs.location.output.result import Location, save_each
from gpucs.report.tables import format_rows
from gpucs.storage.files import PathLike, writing_outputs

if TYPE_CHECKING:
    import pandas as pd

MAX_FOLDER_NAME = 40  # characters


def folder_names(scenarios: list[str]) -> list[str]:
    """Any system can hold them, and no two are alike, whatever their case."""
    names = [re.sub(r"[\W_]+", "-", f"scenario {name}")[:MAX_FOLDER_NAME].strip("-") for name in scenarios]
    are_distinct = len({name.casefold() for name in names}) == len(names)
    return names if are_distinct else [f"{name}-{number}" for number, name in enumerate(names, 1)]


@dataclass(frozen=True, eq=False)
class ScenarioComparison:
    """The answers for each value of a column. `comparison[value]` is a `Location`, and iterating gives them in order.

    Attributes:
        column: The column that holds the scenarios.
        locations: The answers by their scenario.
        failures: For each scenario with no feasible answer, the reason.
    """

    column: str
    locations: dict[str, Location]
    failures: dict[str, str]
    _crossed: dict[str, dict[str, Bounded]] = field(repr=False)

    def __getitem__(self, scenario: object) -> Location:
        return self.locations[str(scenario)]

    def __iter__(self) -> Iterator[Location]:
        return iter(self.locations.values())

    @property
    def _contrast(self) -> Contrast:
        bounds = {name: location.lower_bound for name, location in self.locations.items()}
        changes = {name: location._today for name, location in self.locations.items() if location._today}
        return Contrast(self.column, self._crossed, bounds, changes, self.failures)

    @property
    def common_centers(self) -> list[str]:
        """The ids of the sites that every scenario with an answer chooses."""
        return [site.id for site in self._contrast.common]

    @property
    def warnings(self) -> list[str]:
        """Guesses about the input that can change the answers."""
        return list(dict.fromkeys(warning for location in self for warning in location.warnings))

    @property
    def _notes(self) -> list[str]:
        return list(dict.fromkeys(note for location in self for note in location.notes))

    @property
    def table(self) -> "pd.DataFrame":
        """One row for each scenario's best network.

        A column `cost_in_X` has what that network costs in the scenario X: inf where it cannot serve X within the
        rules, and NaN where no way was found. `regret` is the most by which it is behind the best in any scenario.
        """
        import pandas as pd

        contrast = self._contrast
        rows = [
            {"scenario": name}
            | {key: getattr(location, key) for key in ("p", "cost", "lower_bound", "gap", "proven")}
            | {"centers": "; ".join(location.centers), "common_centers": "; ".join(site.id for site in contrast.common)}
            | {f"cost_in_{other}": contrast.cost(name, other) for other in self.locations}
            | {"regret": contrast.regret(name)}
            | ({"today_cost": location.today_cost} if location._today else {})
            for name, location in self.locations.items()
        ]
        return pd.DataFrame(rows)

    def summary(self) -> str:
        """The comparison in plain words."""
        contrast = self._contrast
        tables = contrast.best_rows(), contrast.site_rows(wording.MAX_ROWS), contrast.cross_rows()
        best, sites, crossed = (format_rows(header, rows) for header, *rows in tables)
        lines = [*self._notes, "", best, *contrast.failure_sentences(), *contrast.savings(), "", sites, "", crossed, ""]
        return "\n".join([*lines, contrast.headline(), *contrast.conclusions(), *wording.set_apart(self.warnings)])

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "each": self.column,
            "scenarios": {name: location.to_dict() for name, location in self.locations.items()},
            "table": self.table.to_dict("records"),
            "common_centers": self.common_centers,
            "failures": self.failures,
            "warnings": self.warnings,
        }

    @writing_outputs()
    def save(self, folder: PathLike) -> list[Path]:
        """Write the report, the table, and each answer in a folder of its own.

        Args:
            folder: Where to write. It is made if need be.

        Raises:
            PermissionError: Some files are open in another program. The others are written first.
        """
        folder = Path(folder)
        names = folder_names(list(self.locations))
        check_folder(folder, next(iter(self))._inputs, SCENARIO_FILES, names)
        titles = [f"{self.column} {name}" for name in self.locations]
        maps = save_each(list(self), [folder / name for name in names], titles)
        contrast = replace(self._contrast, is_rounded=True)
        written = save_contrast(contrast, self.table, maps, self._notes, self.warnings, folder)
        return [*written, *(folder / name for name in names)]
