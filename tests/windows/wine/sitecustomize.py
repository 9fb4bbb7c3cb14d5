"""A compiler for Python under Wine. `.ci/run-windows` puts this folder on the path, so every process loads it."""

import ctypes
import os
import shlex
import subprocess
import tempfile
import time
from pathlib import Path

POLL_SECONDS = 0.02

run_on_windows = subprocess.run


def unix_path(path):
    convert = ctypes.windll.kernel32.wine_get_unix_file_name
    convert.restype = ctypes.c_char_p
    return convert(ctypes.c_wchar_p(str(path))).decode()


def run(command, *given, **named):
    """zig.exe needs calls that Wine lacks, so Linux's Zig gets its arguments, and builds for Windows."""
    if isinstance(command, str) or Path(command[0]).name.lower() != "zig.exe":
        return run_on_windows(command, *given, **named)
    line = shlex.join([os.environ["LINUX_ZIG"], *command[1:], "-target", "x86_64-windows-gnu"])
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        here = shlex.quote(unix_path(folder))
        there = shlex.quote(unix_path(named.get("cwd") or folder))
        script = f"cd {here}; (cd {there} && {line}) >out 2>err; echo $? >ending; mv ending status"
        (folder / "script").write_text(script)
        run_on_windows(["start.exe", "/unix", "/bin/sh", unix_path(folder / "script")], check=True)
        while not (folder / "status").exists():  # Wine cannot wait for a Linux process
            time.sleep(POLL_SECONDS)
        status, out, err = ((folder / each).read_text("utf-8") for each in ("status", "out", "err"))
    return subprocess.CompletedProcess(command, int(status), out, err)


subprocess.run = run
