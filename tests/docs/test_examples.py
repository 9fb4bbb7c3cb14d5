"""Every example of the manual is run, page by page, as a reader would run it.

A `python` or `sh` block is an example. A Python block that starts with `# NAME.py` is saved under that name too.
A `text` block right after an example holds lines of its output, in order. After the comment `VARIES`, only its words
must match. Commands that install something, or that need a cluster, are `console` blocks, and are not run.
"""

import re
import shlex
import shutil
import sys
import types
from pathlib import Path

import pytest

from gpucs.cli import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
VARIES = "<!-- The numbers vary between processors. -->"
EXAMPLE = re.compile(rf"^```(python|sh)\n(.*?)^```\n(?:\n({re.escape(VARIES)}\n)?```text\n(.*?)^```\n)?", re.S | re.M)
NUMBER = re.compile(r"-?\d[\d,]*\.?\d*(e[+-]\d+)?")
OUTCOME_OF_A_TEST = re.compile(r"[+=−]|\byes\b|\bno\b")  # it follows from the numbers


def examples_of(page):
    return EXAMPLE.findall(page.read_text(encoding="utf-8"))


def run_python(code, module):
    if saved := re.match(r"# (\w+\.py)\n", code):
        Path(saved[1]).write_text(code, encoding="utf-8")
    exec(code, vars(module))


def run_commands(code):
    for line in code.splitlines():
        program, *arguments = shlex.split(line, comments=True)
        assert program == "gpucs" and main(arguments) == 0, line


def lines_of(text, masks_numbers):
    text = OUTCOME_OF_A_TEST.sub("", NUMBER.sub("0", text)) if masks_numbers else text
    return [" ".join(line.split()) for line in text.replace("\\", "/").splitlines() if line.strip()]


@pytest.mark.slow
@pytest.mark.compiler
@pytest.mark.parametrize("page", list(filter(examples_of, PAGES)), ids=lambda page: page.stem)
def test_the_examples_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "docs" / "examples", tmp_path / "docs" / "examples")
    monkeypatch.chdir(tmp_path)
    module = types.ModuleType("reader")
    monkeypatch.setattr(sys, "path", list(sys.path))
    for language, code, varies, shown in examples_of(page):
        if language == "python":
            run_python(code, module)
        else:
            run_commands(code)
        output = capsys.readouterr().out
        printed = iter(lines_of(output, bool(varies)))
        for line in lines_of(shown, bool(varies)):
            assert line in printed, f"{code}\nprinted:\n{output}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_no_example_hides_in_a_block_that_is_not_run(page):
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text(encoding="utf-8"), re.S | re.M):
        assert language in ("python", "sh", "text", "console")
        if language == "text":
            assert not re.search(r"^(gpucs (run|sweep|compare|locate|check)|import |from \w+ import)", code, re.M)
