"""Replaying a generation as a CUDA graph, which saves the launch of each kernel from Python."""

from collections.abc import Callable

import torch

from gpucs.engine.generation import State
from gpucs.engine.process import gc_disabled, is_alone
from gpucs.errors import is_out_of_memory, notify

WARM_UP = 3


class CudaGraphs:
    """All that `Replayer` needs from CUDA. Tests on a CPU put a stand-in here."""

    def __init__(self, device: torch.device) -> None:
        self.device = device
        self.stream = torch.cuda.Stream(device)
        # The blocks of a search take turns, and keep nothing in the pool from one turn to the next.
        self._pool = torch.cuda.graph_pool_handle()

    def warm_up(self, work: Callable[[], State]) -> State:
        # The streams wait for each other at both ends, so neither reuses memory that the other still reads.
        main = torch.cuda.current_stream(self.device)
        self.stream.wait_stream(main)
        try:
            with torch.cuda.stream(self.stream):
                return work()
        finally:
            main.wait_stream(self.stream)

    def capture(self, work: Callable[[], None]) -> Callable[[], None]:
        if not is_alone():
            raise RuntimeError("other threads are running, and any use of CUDA by them would spoil it")
        graph = torch.cuda.CUDAGraph()
        # The outer context restores the current stream, which a failed capture would leave changed.
        with torch.cuda.stream(self.stream), torch.cuda.graph(graph, self._pool, stream=self.stream):
            work()
        return graph.replay


class Replayer:
    """Wraps `step`, which maps a state to the next. Once captured, it returns the same buffers at every call.

    The warm-up calls are real generations of the search, so no evaluation is spent outside the budget. Capture
    records kernels without running them, on a copy of the state, so a failed capture loses nothing.
    """

    def __init__(self, step: Callable[[State], State], graphs: CudaGraphs) -> None:
        self.step = step
        self.graphs = graphs
        self.failed = False
        self._calls = 0
        self._buffers: State = {}
        self._replay: Callable[[], None] | None = None

    def __call__(self, state: State) -> State:
        self._calls += 1
        if self._calls <= WARM_UP:
            return self.graphs.warm_up(lambda: self.step(state))
        if self._calls == WARM_UP + 1:
            self._capture(state)
        if self._replay is None:
            return self.step(state)
        self._replay()
        return self._buffers

    @property
    def captured(self) -> bool:
        return self._replay is not None

    def _capture(self, state: State) -> None:
        self._buffers = buffers = {name: tensor.clone() for name, tensor in state.items()}
        step = self.step

        def step_in_place() -> None:
            following = step(buffers)
            # An entry may be another's old buffer, as when "previous" is set to the old nests.
            taken = {buffer.untyped_storage().data_ptr() for buffer in buffers.values()}
            sources = [following[name] for name in buffers]
            sources = [new.clone() if new.untyped_storage().data_ptr() in taken else new for new in sources]
            for buffer, source in zip(buffers.values(), sources, strict=True):
                buffer.copy_(source)

        try:
            with gc_disabled():  # one could destroy an old graph, which spoils a capture
                self._replay = self.graphs.capture(step_in_place)
        except RuntimeError as error:
            if is_out_of_memory(error):
                raise
            self.failed = True
            cause = str(error).partition("\n")[0]
            notify(f"The step could not be captured as a CUDA graph ({cause}), so it runs without one.")
