"""Cuckoo search with a Gaussian disturbance.

Source: Wang, He and Wang, 2011. A reconstruction from the DMQL-CS paper's description.
"""

from gpucs.algorithms.cs import CS
from gpucs.engine.algorithm import Number
from gpucs.engine.box import Box
from gpucs.engine.generation import Generation, State
from gpucs.engine.tensors import keep_better


class GCS(CS):
    name = "gcs"
    options = CS.options | {"disturbance": Number(1 / 3, 0, 1e12)}

    def evaluations(self, population: int) -> int:
        return 3 * population

    def step(self, state: State, generation: Generation[Box]) -> State:
        moved = super().step(state, generation)
        nests = moved["nests"]
        values = moved["values"]
        noise = generation.random.normal(*nests.shape[1:]).mul_(generation.params["disturbance"][..., None])
        disturbed = generation.space.clip(noise.add_(nests))
        nests, values = keep_better(nests, values, disturbed, generation.evaluate(disturbed))
        return {"nests": nests, "values": values}
