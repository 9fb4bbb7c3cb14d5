"""MkDocs' hooks. The site has the layout of the checkout, so that one link works both there and between the files."""

import contextlib
import io
import os
from pathlib import Path
from typing import Any
from unittest.mock import patch

from mkdocs.structure.files import File, Files

from gpucs import cli

ROOT = Path(__file__).parents[1]
PATTERNS = (
    "README.md",
    "docs/**/*.md",
    "docs/*.ipynb",
    "docs/examples/*",
    "experiments/results/**/*.*",
    "gpucs/*/README.md",
)
COMMANDS_MARK = "<!-- The site puts each command's help here. -->"
HELP_COLUMNS = 100


def on_files(files: Files, config: Any) -> Files:
    of_theme = [file for file in files if file.src_dir != config.docs_dir]
    names = sorted(path.relative_to(ROOT).as_posix() for pattern in PATTERNS for path in ROOT.glob(pattern))
    return Files([*of_theme, *(File(name, str(ROOT), config.site_dir, config.use_directory_urls) for name in names)])


def on_page_markdown(markdown: str, **_: Any) -> str:
    if COMMANDS_MARK not in markdown:
        return markdown
    sections = [f"## gpucs {name}\n\n```text\n{_help_of(name)}```" for name in cli.COMMANDS]
    return markdown.replace(COMMANDS_MARK, "\n\n".join(sections))


def _help_of(command: str) -> str:
    printed = io.StringIO()
    width = patch.dict(os.environ, COLUMNS=str(HELP_COLUMNS))
    with width, contextlib.redirect_stdout(printed), contextlib.suppress(SystemExit):
        cli.main([command, "--help"])
    return printed.getvalue()
