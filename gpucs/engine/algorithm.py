"""What an algorithm is: its options, its state and its step."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from torch import Tensor

from gpucs.engine.generation import Generation, State
from gpucs.engine.streams import BETA
from gpucs.errors import InputError, check_integer, check_number, unknown

ALIASES = {"M": "lookahead", "T": "temperature", "γ": "gamma", "β": "beta"}  # the paper's symbols


@dataclass(frozen=True)
class Number:
    """An option that is a real number. It reaches the step in `generation.params`, as a tensor `[runs, 1]`.

    Runs with different values can therefore share a batch.

    Attributes:
        default: Its value where the user gives none.
        low: The least value that is allowed.
        high: The largest value that is allowed.
    """

    default: float
    low: float = 0.0
    high: float = math.inf

    def check(self, name: str, value: Any) -> float:
        return check_number(name, value, self.low, self.high)


@dataclass(frozen=True)
class LevyExponent(Number):
    """β of `random.levy`. It fixes a table of draws, so runs with different values do not share a batch."""

    default: float = BETA
    low: float = 0.3  # the range of Mantegna's method
    high: float = 1.99


@dataclass(frozen=True)
class Count:
    """An option that is a whole number. It may fix shapes, so it reaches the step in `self.settings`.

    Attributes:
        default: Its value where the user gives none.
        low: The least value that is allowed.
        high: The largest value that is allowed.
    """

    default: int
    low: int
    high: int

    def check(self, name: str, value: Any) -> int:
        return check_integer(name, value, self.low, self.high)


@dataclass(frozen=True)
class Choice:
    """An option that is one of some words. It reaches the step in `self.settings`.

    Attributes:
        words: The words that are allowed. The first is the default.
    """

    words: tuple[str, ...]

    @property
    def default(self) -> str:
        return self.words[0]

    def check(self, name: str, value: Any) -> str:
        if value not in self.words:
            raise unknown(f"value of {name}:", value, self.words)
        return str(value)


class Algorithm(ABC):
    """Subclass this to add an algorithm. The researcher's tutorial in the manual has a whole example.

    The state is a dict of tensors whose first axis is the runs. It starts with "nests" `[runs, N, D]` and their
    "values" `[runs, N]`.

    Attributes:
        name: Its label in tables and stored results.
        options: Its options by name, each a `Number`, a `Count` or a `Choice`.
        smallest_population: The least population that it works with.
        nest_entries: The entries of the state, each `[runs, N, ...]`, that stay with their nests when the population
            shrinks.
        settings: The values of the options that are a `Count` or a `Choice`. gpucs gives them to the constructor.
    """

    name: ClassVar[str]
    options: ClassVar[dict[str, Number | Count | Choice]] = {}
    smallest_population: ClassVar[int] = 4
    any_space: ClassVar[bool] = False  # uses only the moves of `Space`, so it can search sets of sites directly
    shrinks: ClassVar[bool] = False  # its shapes change. Defining `population_at` sets this
    nest_entries: ClassVar[tuple[str, ...]] = ()  # of its state, [runs, N, ...], which stay with their nests then
    _is_built_in: ClassVar[bool] = False
    rows_kept: ClassVar[float] = 1  # rows of D numbers in its state for each nest, at least
    _matrices_kept: ClassVar[int] = 0  # of D × D numbers, in its state
    win_counters: ClassVar[tuple[str, ...]] = ()  # the entries of its state that results report as strategy wins
    _stored_keys: ClassVar[dict[str, str]] = {}  # the entries of its state that checkpoints know by another name
    settings: Mapping[str, Any] = {}  # the options that are no `Number`

    def __init_subclass__(cls, **arguments: Any) -> None:
        super().__init_subclass__(**arguments)
        cls._is_built_in = cls.__module__.startswith("gpucs.algorithms.")
        cls.shrinks = cls.shrinks or cls.population_at is not Algorithm.population_at

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.settings = {name: settings[name] for name in self.options if not self.is_batched(name)}

    @classmethod
    def is_batched(cls, name: str) -> bool:
        option = cls.options.get(name)
        return isinstance(option, Number) and not isinstance(option, LevyExponent)

    @property
    def _levy_exponent(self) -> float:
        return next(
            (self.settings[name] for name, each in self.options.items() if isinstance(each, LevyExponent)), BETA
        )

    @property
    def _is_as_released(self) -> bool:
        """Whether a handwritten kernel of its name does what its step does."""
        return self._is_built_in

    @classmethod
    def option_name(cls, name: str) -> str:
        name = name if name in cls.options else ALIASES.get(name, name)
        if name not in cls.options:
            raise unknown(f"{cls.name} option", name, cls.options)
        return name

    @classmethod
    def resolve(cls, given: Mapping[str, Any] | None) -> dict[str, Any]:
        """Every option's value: the given ones checked, the others at their defaults."""
        if not isinstance(given, Mapping | None):
            raise InputError(f"options must be a dict of names and values, not {given!r}.")
        named = {cls.option_name(name): value for name, value in (given or {}).items()}
        if len(named) < len(given or {}):
            raise InputError(f"An option is given under two names in {given}. Keep one.")
        return {name: option.check(name, named.get(name, option.default)) for name, option in cls.options.items()}

    @classmethod
    def default_population(cls, dim: int) -> int:
        """Return the population to use where the user gives none.

        Args:
            dim: The number of coordinates, D.
        """
        return 30

    @classmethod
    def _former_population(cls, dim: int, budget: int) -> int:
        """The default of earlier releases, which stored work keeps."""
        return cls.population_for(dim, budget)

    @classmethod
    def population_for(cls, dim: int, budget: int) -> int:
        """Like `default_population`, for an algorithm whose population also depends on the budget.

        Args:
            dim: The number of coordinates, D.
            budget: The evaluations of one run.
        """
        return cls.default_population(dim)

    def population_at(self, first: int, progress: float) -> int:
        """Return the population at some point of the search. It must never grow, and the best nests stay.

        Args:
            first: The first population.
            progress: The share of the budget that is spent, from 0 to 1.
        """
        return first

    def _derived_params(self, population: int, dim: int) -> dict[str, float]:
        """Numbers that its kernel finds in `params`, beside the options."""
        return {}

    @abstractmethod
    def evaluations(self, population: int) -> int:
        """Return how many points one run evaluates in a generation.

        Args:
            population: The number of nests, N.
        """

    def init(self, nests: Tensor, values: Tensor, generation: Generation) -> State:
        """Return any further entries of the state. Points that it evaluates count in the budget.

        Args:
            nests: The first population, `[runs, N, D]`.
            values: Its values, `[runs, N]`.
            generation: As in `step`.
        """
        return {}

    @abstractmethod
    def step(self, state: State, generation: Generation) -> State:
        """Make one generation, and return the entries of the state that change.

        Args:
            state: The state after the last generation. It must not be changed in place.
            generation: It has `evaluate`, the `random` draws, the options in `params`, the box in `space`, and the
                `progress`.
        """
