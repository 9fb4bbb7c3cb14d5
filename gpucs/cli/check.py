"""gpucs check: say what this machine offers, and test each path against eager CPU."""

import argparse

from gpucs.cli import shared
from gpucs.report.tables import format_rows


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has only the flags that every command has."""


def execute(arguments: argparse.Namespace) -> int:
    from gpucs.cli.selftest import check_paths, describe_machine, describe_placement
    from gpucs.storage.files import make_folder, to_json, write_text

    folder = make_folder(arguments.out) if arguments.out else None
    machine = describe_machine()
    placement = describe_placement()
    paths = check_paths()
    passed = all(path["outcome"] in ("ok", "not available") for path in paths)
    content = {"machine": machine, "placement": placement, "paths": paths, "passed": passed}
    rows = [
        [
            path["path"],
            path["outcome"],
            f"{path['difference']:.0e}" if "difference" in path else "",
            f"{path['evals_per_second'] / 1e6:.2f}" if "evals_per_second" in path else "",
            f"{path['compile_seconds']:.1f}" if path.get("compile_seconds") else "",
        ]
        for path in paths
    ]
    reasons: dict[str, list[str]] = {}
    for path in (path for path in paths if "reason" in path):
        reasons.setdefault(path["reason"], []).append(path["path"])
    lines = [
        *(f"{name}: {value}" for name, value in machine.items()),
        "",
        'With device "auto":',
        *(f"{name}: {value}" for name, value in placement.items()),
        "",
        "DMQL-CS on Sphere, 30 runs x 30 nests x 30 dimensions, against eager CPU; and locating, against brute force:",
        format_rows(["path", "outcome", "difference", "million evals/s", "compile s"], rows),
        *(f"{'; '.join(names)}: {reason}" for reason, names in reasons.items()),
        "",
        "Every path that is available passed." if passed else "A path FAILED. Please paste this into a bug report.",
    ]
    shared.show(arguments, content, "\n".join(lines))
    if folder:
        write_text(folder / "check.json", to_json(content, indent=1))
    return 0 if passed else 1
