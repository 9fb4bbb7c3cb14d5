"""What is written of an answer, and of a curve."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpucs.location.output.plan import Plan

if TYPE_CHECKING:
    import pandas as pd


class Pages(NamedTuple):
    plan: Plan
    title: str
    summary: str
    findings: list[str]  # the verdict first
    notes: list[str]
    warnings: list[str]
    history_evals: np.ndarray
    history: np.ndarray

    @property
    def has_map(self) -> bool:
        customers = self.plan.instance.customers
        sites = self.plan.instance.sites
        have_places = customers.places is not None and sites.places is not None
        return have_places and customers.is_geographic == sites.is_geographic


class Curve(NamedTuple):
    table: "pd.DataFrame"
    rows: list[list[str]]  # for reading, with a header
    failures: list[str]
