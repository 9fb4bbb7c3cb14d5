"""The site, and the docstrings that its reference is made from."""

import argparse
import inspect
import re
import subprocess
import sys
from importlib import import_module
from urllib.parse import unquote, urlsplit

import numpy as np
import pytest

from gpucs import cli
from tests.docs.test_examples import NUMBER, ROOT

PUBLIC = {
    f"{module}.{name}": getattr(import_module(module), name)
    for module in ("gpucs", "gpucs.algorithms", "problems")
    for name in import_module(module).__all__
    if name != "CITIES40"
}
METHODS = {
    "gpucs.Algorithm": ("evaluations", "step", "init", "default_population", "population_for", "population_at"),
    "gpucs.Optimizer": ("ask", "tell"),
    "gpucs.SweepResult": ("report", "save"),
    "gpucs.Comparison": ("report", "save"),
    "gpucs.Location": ("save",),
    "gpucs.CostCurve": ("save",),
    "gpucs.ScenarioComparison": ("save",),
}
MADE_BY_GPUCS = ("gpucs.SweepResult", "gpucs.Comparison", "problems.Problem")


def unexplained(item):
    names = inspect.signature(item).parameters
    explained = re.findall(r"^    \**(\w+): \S", inspect.getdoc(item), re.M)
    return [name for name in names if name not in (*explained, "self") and not name.startswith("_")]


@pytest.mark.parametrize("name", PUBLIC)
def test_help_explains_every_argument(name):
    item = PUBLIC[name]
    assert item.__doc__
    is_error = isinstance(item, type) and issubclass(item, Exception)
    if not (is_error or name in MADE_BY_GPUCS or name.startswith("gpucs.algorithms")):
        assert unexplained(item) == []
    for method in METHODS.get(name, ()):
        assert unexplained(getattr(item, method)) == []


@pytest.mark.parametrize("name", cli.COMMANDS)
def test_help_explains_every_flag(name):
    parser = argparse.ArgumentParser()
    cli.COMMANDS[name].add_arguments(parser)
    assert [action.dest for action in parser._actions if not action.help] == []


def numbers_in(text):
    return [number[0].replace(",", "") for number in NUMBER.finditer(text)]


def test_each_headline_figure_stands_on_the_page_that_it_cites():
    rows = re.findall(r"^\| \[.*?\]\((experiments/results/.*?)\)(.*)$", (ROOT / "README.md").read_text("utf-8"), re.M)
    assert rows
    for page, row in rows:
        measured = np.array([float(text) for text in numbers_in((ROOT / page).read_text("utf-8"))])
        for text in numbers_in(row):
            decimals = len(text.partition(".")[2])
            assert (abs(measured - float(text)) <= 0.5 / 10**decimals).any(), (page, text)


@pytest.mark.slow
def test_the_site_builds_with_every_public_name_and_no_broken_link(tmp_path):
    built = subprocess.run(
        [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path], cwd=ROOT, capture_output=True, text=True
    )
    assert built.returncode == 0, built.stderr

    # MkDocs has checked the links of Markdown. These include those of raw HTML, and of the reference.
    pages = {page: page.read_text("utf-8") for page in tmp_path.rglob("*.html") if page.name != "404.html"}
    for page, text in pages.items():
        for link in map(urlsplit, set(re.findall(r'(?:href|src)="([^"]+)"', text))):
            target = (page.parent / unquote(link.path)).resolve() if link.path else page
            if not link.scheme:
                assert target.exists(), (page, link)
                assert not link.fragment or f'id="{unquote(link.fragment)}"' in pages[target], (page, link)

    reference = "".join(text for page, text in pages.items() if page.parent.name == "reference")
    assert [name for name in PUBLIC if f'id="{name}"' not in reference] == []
    assert "--max-distance" in reference and "fixed_cost" in reference
