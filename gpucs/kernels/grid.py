"""Sharing the jobs of a launch among CPU threads or CUDA blocks, each of which needs a workspace."""

import torch

from gpucs.kernels.arguments import Arguments
from gpucs.kernels.backend import Backend, Entry

MAX_WORKSPACE = 1 << 30  # bytes, for all the workers of a launch


class Grid:
    """Fills in the struct `Grid` of `arguments`. `threads` is the size of a CUDA block."""

    def __init__(self, backend: Backend, entry: Entry, arguments: Arguments, threads: int) -> None:
        self.entry = entry
        self.arguments = arguments
        self.threads = threads
        needed = torch.zeros(1, dtype=torch.int64, device=backend.device)
        entry.launch(arguments.set(grid={"jobs": 1, "workers": 1, "needed_bytes": needed}), 1, threads)
        self.workspace_bytes = int(needed)
        arguments.set(grid={"workspace_bytes": self.workspace_bytes, "needed_bytes": None})
        self.is_shared = self.workspace_bytes <= backend.shared_bytes
        self._workspace = needed.new_empty(0, dtype=torch.uint8)

    def workers(self, work: float) -> int:
        wanted = self.entry.workers(work, self.threads, self.workspace_bytes * self.is_shared)
        return max(1, min(wanted, MAX_WORKSPACE // self.workspace_bytes))

    def launch(self, jobs: int, work: float) -> None:
        """`work` is that of all jobs, in elementary operations."""
        workers = max(1, min(jobs, self.workers(work)))
        if not self.is_shared and len(self._workspace) < workers * self.workspace_bytes:
            self._workspace = self._workspace.new_empty(workers * self.workspace_bytes)
        self.arguments.set(
            grid={"jobs": jobs, "workers": workers, "workspace": None if self.is_shared else self._workspace}
        )
        self.entry.launch(self.arguments, workers, self.threads, self.workspace_bytes * self.is_shared)
