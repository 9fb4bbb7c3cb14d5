"""Making a user's step ask for the same points when it is taken again, even if it has draws or a memory of its own."""

import contextlib
import copy
import random
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import torch

from gpucs.engine.algorithm import Algorithm
from gpucs.engine.process import reachable

GENERATORS = (np.random.Generator, np.random.RandomState, torch.Generator, random.Random)


def generators_of(algorithm: type[Algorithm], *functions: Callable[..., Any]) -> list[Any]:
    """The random generators that the user's own code among these can reach, and then the global ones too."""
    classes = [kind for kind in algorithm.__mro__ if issubclass(kind, Algorithm) and not kind._is_built_in]
    code = [*functions, *(member for kind in classes if kind is not Algorithm for member in vars(kind).values())]
    own = [item for item in reachable(code) if isinstance(item, GENERATORS)]
    return [*own, np.random, torch.default_generator, random] if code else []


def _reseed(generator: Any, seed: int) -> Callable[[], Any]:
    """Returns what undoes it."""
    if isinstance(generator, np.random.Generator):
        bits = generator.bit_generator
        state = bits.state
        bits.state = type(bits)(seed).state
        return lambda: setattr(bits, "state", state)
    is_of_numpy_or_torch = hasattr(generator, "get_state")
    state = generator.get_state() if is_of_numpy_or_torch else generator.getstate()
    (generator.manual_seed if isinstance(generator, torch.Generator) else generator.seed)(seed)
    return lambda: (generator.set_state if is_of_numpy_or_torch else generator.setstate)(state)


@contextlib.contextmanager
def repeatable(generators: Sequence[Any], algorithm: Algorithm | None, entropy: Sequence[int]) -> Iterator[None]:
    """The `generators` follow the `entropy` meanwhile. If the step is broken off, the `algorithm` is as before it."""
    attributes = vars(algorithm) if algorithm and generators else {}
    before = copy.deepcopy(attributes)
    with contextlib.ExitStack() as undoing:
        for number, generator in enumerate(generators):
            seed = np.random.SeedSequence([*entropy, number]).generate_state(1)
            undoing.callback(_reseed(generator, int(seed[0])))
        try:
            yield
        except BaseException:
            attributes.clear()
            attributes.update(before)
            raise
