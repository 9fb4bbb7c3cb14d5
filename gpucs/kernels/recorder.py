"""Recording what an objective does to one point, from one call on a few.

Each element of a tensor gets a tag: the point that it belongs to and its address in the program, or 0 for a constant.
Tags lie in memory as the elements do. A view therefore has its tags for free, and an operator that only moves
elements is recorded by applying it to them.
"""

import functools
import re
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from gpucs.kernels import Unsuitable, located
from gpucs.kernels.composites import COMPOSITES, gather_by_value, multiply_out
from gpucs.kernels.operators import (
    FILLS,
    MAPS,
    MOVES,
    REDUCTIONS,
    RELATIONS,
    SCANS,
    Arguments,
)
from gpucs.kernels.program import MAX_NUMBERS, Constant, Operand, Program, Step, Table, too_large

KNOWN = {*COMPOSITES, *REDUCTIONS, *MAPS, *MOVES, *SCANS, "take"}
MIXES = "mixes the points of a batch"
HOST_READS = {"numpy", "tolist", "__array__", "__dlpack__", "__repr__", "__format__", "data_ptr", "untyped_storage"}


def record(function: Callable[[Tensor], Tensor], points: Tensor) -> tuple[Program, Tensor, torch.dtype]:
    """The program of `function`, its values at `points` [n, D], and the coarsest type of float that it computes in."""
    with torch.inference_mode(False), torch.no_grad():  # in inference mode, composite operators arrive whole
        recorder = Recorder(points := points.clone())
        try:
            with _HostReads(recorder), recorder:
                values = function(points)
        except Exception as error:
            raise located(recorder.refusal or error) from None
        if recorder.refusal:  # which the objective has caught
            raise recorder.refusal
        return recorder.finish(values), values, recorder.coarsest


class _HostReads(TorchFunctionMode):
    """These ways to read a tensor go through no operator."""

    def __init__(self, recorder: "Recorder") -> None:
        self.recorder = recorder

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if function.__name__ in HOST_READS and not self.recorder.is_inside and self.recorder.varies(args[0]):
            self.recorder.refuse("reads values on the host")
        return function(*args, **kwargs or {})


@functools.cache
def _schema(operator: Any) -> tuple[str, Arguments, list[str]]:
    """Its name with no mark of working in place, its arguments' defaults, and those that it writes to."""
    name = operator.overloadpacket.__name__
    arguments = operator._schema.arguments
    written = [each.name for each in arguments if each.alias_info and each.alias_info.is_write]
    return name.removesuffix("_"), {each.name: each.default_value for each in arguments}, written


def _storage(tensor: Tensor) -> int:
    """The same for all views of one memory."""
    return int(torch._C._storage_id(tensor))  # type: ignore[attr-defined]


def _tensors(item: Any) -> Iterator[Tensor]:
    if isinstance(item, Tensor):
        yield item
    elif isinstance(item, list | tuple):
        yield from (member for member in item if isinstance(member, Tensor))


class Recorder(TorchDispatchMode):
    def __init__(self, points: Tensor) -> None:
        super().__init__()
        self.count, dim = points.shape
        self.dtype = self.coarsest = points.dtype
        self.program = Program(dim)
        self.refusal: Unsuitable | None = None
        self.is_inside = False
        self._made: dict[int, Tensor] = {}  # by storage: what the call has made. Keeping it keeps its key unique
        self._tags: dict[int, np.ndarray] = {}
        self._masks: dict[int, Tensor] = {}  # by storage: see `_select`
        self._adopt(points)
        self._write(points, self._tagged(np.arange(dim)).reshape(points.shape))

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False  # or torch imports its compiler, which takes seconds

    def refuse(self, what: str) -> NoReturn:
        raise self._remember(Unsuitable(f"the objective {what}"))

    def _remember(self, refusal: Unsuitable) -> Unsuitable:
        self.refusal = self.refusal or refusal
        return self.refusal

    def finish(self, values: Tensor) -> Program:
        if not self.varies(values):
            self.refuse("does not depend on its points")
        if _storage(values) in self._masks:
            self.refuse(MIXES)
        tags = self._complete_tags(values)[:, None]
        if (self._owners(tags) != np.arange(self.count)[:, None]).any():
            self.refuse(MIXES)
        self.program.result = int(self._addresses(tags)[0])
        return self.program

    # Tags

    def _adopt(self, result: Any) -> None:
        for tensor in _tensors(result):
            self._made[_storage(tensor)] = tensor

    def _tags_of(self, tensor: Tensor) -> np.ndarray:
        """A view, with the tensor's shape."""
        storage = self._tags.get(_storage(tensor))
        if storage is None or not tensor.numel():
            return np.zeros(tensor.shape, dtype=np.int64)
        strides = [8 * stride for stride in tensor.stride()]
        return np.ndarray(tensor.shape, np.int64, storage, 8 * int(tensor.storage_offset()), strides)

    def _write(self, tensor: Tensor, tags: Any) -> None:
        if (key := _storage(tensor)) not in self._tags:
            self._tags[key] = np.zeros(tensor.untyped_storage().nbytes() // tensor.itemsize, dtype=np.int64)
        self._tags_of(tensor)[...] = tags

    def varies(self, item: Any) -> bool:
        return any(_storage(each) in self._tags and self._tags_of(each).any() for each in _tensors(item))

    def _tagged(self, addresses: np.ndarray) -> np.ndarray:
        """[points, addresses]"""
        return 1 + addresses * self.count + np.arange(self.count)[:, None]

    def _owners(self, tags: np.ndarray) -> np.ndarray:
        return (tags - 1) % self.count

    def _addresses(self, tags: np.ndarray) -> np.ndarray:
        """Of tags [points, k], where every point does the same to its own numbers."""
        addresses = (tags[0] - 1) // self.count
        if (tags != self._tagged(addresses)).any():
            self.refuse(MIXES)
        return addresses

    def _by_point(self, tags: np.ndarray) -> np.ndarray:
        """[points, k]: the positions of each point's elements among the flat `tags`."""
        if len(tags) % self.count:
            self.refuse(MIXES)
        return self._owners(tags).argsort(kind="stable").reshape(self.count, -1)

    def _constant(self, values: np.ndarray) -> Constant:
        """Of values [points, k]."""
        if not np.array_equal(values[1:], values[:-1], equal_nan=True):
            self.refuse("treats the points of a batch differently")
        return Constant(values[0])

    def _complete_tags(self, tensor: Tensor) -> np.ndarray:
        """A copy of a varying tensor's tags. Any constants among its elements get addresses too."""
        tags = self._tags_of(tensor).copy()
        if tags.min() > 0:
            return tags
        for axis in (axis for axis, size in enumerate(tags.shape) if size == self.count):
            rows = np.moveaxis(tags, axis, 0)
            known = rows[0] > 0
            if ((rows > 0) == known).all() and (np.arange(self.count) == self._owners(rows[:, known]).T).all():
                values = self._constant(np.moveaxis(_numbers(tensor), axis, 0)[:, ~known])
                rows[:, ~known] = self._tagged(
                    self.program.add(Step("map", len(values.values), {"self": values}, "{self}"))
                )
                return tags
        self.refuse(MIXES)

    # Operators

    def __torch_dispatch__(self, operator: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        was_inside = self.is_inside
        self.is_inside = True
        try:
            return self._dispatch(operator, args, kwargs or {})
        except Unsuitable as refusal:
            raise self._remember(refusal) from None
        finally:
            self.is_inside = was_inside

    def _dispatch(self, operator: Any, args: tuple, kwargs: Arguments) -> Any:
        name, defaults, written_names = _schema(operator)
        given = defaults | dict(zip(defaults, args, strict=False)) | kwargs
        written = [tensor for each in written_names for tensor in _tensors(given[each])]
        if torch.Tag.nondeterministic_seeded in operator.tags:
            self.refuse("draws random numbers")
        if any(_storage(tensor) not in self._made for tensor in written):
            self.refuse("changes a tensor that outlives the call")
        varies = name not in FILLS and any(map(self.varies, given.values()))

        def run() -> Any:
            self._adopt(result := operator(*args, **kwargs))
            return result

        if any(_storage(tensor) in self._masks for item in given.values() for tensor in _tensors(item)):
            return self._on_selection(operator, name, given, args, kwargs)
        if operator.namespace != "aten" or (varies and ("out" in given or operator is torch.ops.aten.view.dtype)):
            self.refuse(f"uses {operator}, which cannot be inlined")
        if varies and name not in KNOWN:
            with self:  # a composite operator arrives whole where one of ours calls it
                if (result := operator.decompose(*args, **kwargs)) is not NotImplemented:
                    return result
        if name == "lift_fresh" and args[0].untyped_storage().resizable():  # new, and not a NumPy array's memory
            return run()
        if operator.is_view or name == "_unsafe_view" or (torch.Tag.inplace_view in operator.tags and name != "resize"):
            return operator(*args, **kwargs)
        if not varies:
            result = run()
            for tensor in written:
                self._write(tensor, 0)
            return result
        if name in ("index", "take", "index_select") and self.varies(given.get("indices", given.get("index"))):
            return self._index_by_value(name, given)
        if composite := self._composite(name, given):
            with self:
                result = composite(**given)
                if written:
                    return written[0].copy_(result)
                return result.contiguous() if isinstance(result, Tensor) else result
        if name in MAPS:
            return self._map(name, given, run)
        if name in MOVES and not any(self.varies(each) for key, each in given.items() if key not in MOVES[name]):
            return self._move(operator, name, given, run)
        if name in REDUCTIONS or name in SCANS:
            return self._join(name, given, run)
        if name == "mm":
            return self._multiply(given["self"], given["mat2"], run)
        self.refuse(
            "reads values on the host" if name == "_local_scalar_dense" else f"uses {name}, which cannot be inlined"
        )

    def _composite(self, name: str, given: Arguments) -> Callable[..., Any] | None:
        if name == "mm" and self.varies(given["mat2"]):
            both_vary = self.varies(given["self"])
            return lambda self, mat2: multiply_out(self, mat2) if both_vary else (mat2.T @ self.T).T
        if name == "index_put" and self.varies(given["indices"]) and not given["accumulate"]:  # as in y[y < 0] = 0
            mask = self._mask_of(given["self"], given["indices"])
            if given["values"].numel() == 1:
                return lambda self, values, **_: torch.where(mask, values.reshape(()), self)
        if name == "gather" and self.varies(given["index"]):
            return gather_by_value
        return COMPOSITES.get(name)

    # Indexing by what depends on the point

    def _mask_of(self, tensor: Tensor, indices: list[Tensor]) -> Tensor:
        """With as many axes as `tensor`."""
        mask, *others = indices
        if others or mask is None or mask.dtype != torch.bool or mask.shape != tensor.shape[: mask.ndim]:
            self.refuse("indexes by a value in a way that cannot be inlined")
        return mask.view(*mask.shape, *[1] * (tensor.ndim - mask.ndim))

    def _select(self, tensor: Tensor, mask: Tensor) -> Tensor:
        """`tensor[mask]` has no fixed shape, so all of `tensor` stands for it until it is put back by the same mask."""
        with self:
            selection = tensor.clone()
        self._masks[_storage(selection)] = mask
        return selection

    def _on_selection(self, operator: Any, name: str, given: Arguments, args: tuple, kwargs: Arguments) -> Tensor:
        tensors = [tensor for item in given.values() for tensor in _tensors(item) if tensor.ndim]
        masks: list[Any] = [self._masks.get(_storage(tensor)) for tensor in tensors]
        if is_put := name == "index_put" and not given["accumulate"] and masks[0] is None:
            masks = [self._mask_of(given["self"], given["indices"]), masks[-1]]
        tags: list[Any] = [None if mask is None else self._tags_of(mask) for mask in masks]
        if not (is_put or name in MAPS) or not all(each is not None and np.array_equal(each, tags[0]) for each in tags):
            self.refuse(f"uses {name} on a selection that depends on the point")
        waiting = self._masks
        self._masks = {}
        with self:
            if is_put:
                result = given["self"].copy_(torch.where(masks[0], given["values"], given["self"]))
            else:
                result = operator(*args, **kwargs)
        self._masks = waiting if is_put else waiting | {_storage(result): masks[0]}
        return result

    def _index_by_value(self, name: str, given: Arguments) -> Tensor:
        table = given["self"].reshape(-1) if name == "take" else given["self"]
        indices: Any = given["indices"] if name == "index" else [*[None] * given.get("dim", 0), given["index"]]
        if indices[0] is not None and indices[0].dtype == torch.bool:
            return self._select(table, self._mask_of(table, indices))
        if any(each is None or each.dtype != torch.int64 for each in indices):
            self.refuse("indexes by a value in a way that cannot be inlined")
        with self:
            if self.varies(table):  # as in x[arange(n), index]
                rows, *others = indices
                if table.ndim != 2 or len(others) != 1 or self.varies(rows) or rows.shape != others[0].shape:
                    self.refuse(MIXES)
                return gather_by_value(table[rows.flatten()], 1, others[0].view(-1, 1) % table.shape[1]).view(
                    rows.shape
                )
            position: Any = 0.0
            for index, size in zip(indices, table.shape, strict=False):
                is_inside = (-size <= index) & (index < size)
                position = position * size + torch.where(is_inside, (index % size).to(self.dtype), torch.nan)
            shape = table.shape[len(indices) :]
            offsets = torch.arange(shape.numel(), device=table.device).view(shape)
            position = position.view(*position.shape, *[1] * len(shape)) * shape.numel() + offsets
        result = table.flatten()[position.nan_to_num(0).long()]
        self._adopt(result)
        tags = self._complete_tags(position).ravel()
        places = self._by_point(tags)
        operands: dict[str, Operand] = {"table": Table(_numbers(table).ravel()), "self": self._addresses(tags[places])}
        self._keep(
            Step("map", places.shape[1], operands, f"look_up({{table}}, {table.numel()}, {{self}})"), result, places
        )
        return result

    # Steps

    def _keep(self, step: Step, result: Tensor, positions: np.ndarray, into: np.ndarray | None = None) -> None:
        """Tag `result` as what `step` makes. `positions` [points, size] are flat, in `into` where that is given."""
        if result.dtype not in (self.dtype, torch.float32, torch.int64, torch.bool):
            self.refuse(f"computes in {result.dtype}, in a search in {self.dtype}")
        # A mask that is computed twice is known to be the same.
        addresses = self.program.add_once(step) if result.dtype == torch.bool else self.program.add(step)
        if result.dtype == torch.float32 != self.dtype:
            self.coarsest = torch.float32
            addresses = self.program.add(Step("map", step.size, {"self": addresses}, "to_float32({self})"))
        tags = np.empty(result.shape, dtype=np.int64)
        (tags if into is None else tags.transpose(into)).flat[positions.ravel()] = self._tagged(addresses).ravel()
        self._write(result, tags)

    def _map(self, name: str, given: Arguments, run: Callable[[], Tensor]) -> Tensor:
        formula = MAPS[name]
        code = formula if isinstance(formula, str) else formula(given)
        items = {key: given[key] for key in re.findall(r"{(\w+)}", code or "")}
        tags = {key: self._complete_tags(item) for key, item in items.items() if self.varies(item)}
        numbers = {key: _numbers(item) for key, item in items.items() if key not in tags}  # before any is overwritten
        result = run()
        from_floats = any(tensor.is_floating_point() for tensor in _tensors(list(items.values())))
        if (
            code is None
            or (name.startswith("bitwise") and result.dtype != torch.bool)
            or (result.dtype == torch.int64 and from_floats and name != "_to_copy")
        ):
            self.refuse(f"uses {name} in a way that cannot be inlined")
        if not (tags and result.numel()):
            self._write(result, 0)
            return result
        if result.numel() > self.count * MAX_NUMBERS:
            raise too_large()

        flat = {key: np.broadcast_to(each, result.shape).ravel() for key, each in tags.items()}
        positions = self._by_point(next(iter(flat.values())))
        operands: dict[str, Operand] = {key: self._addresses(each[positions]) for key, each in flat.items()}
        working = torch.result_type(given["self"], given["other"]) if name in RELATIONS else result.dtype
        for key, values in numbers.items():
            values = _numbers(torch.from_numpy(values).float()) if working == torch.float32 else values
            is_single = values.size == 1
            operands[key] = (
                Constant(values.ravel())
                if is_single
                else self._constant(np.broadcast_to(values, result.shape).ravel()[positions])
            )
        if result.dtype == torch.bool and not code.startswith("truth("):
            code = f"truth(({code}) != 0)"
        self._keep(Step("map", positions.shape[1], operands, code), result, positions)
        return result

    def _move(self, operator: Any, name: str, given: Arguments, run: Callable[[], Tensor]) -> Tensor:
        def substitute(key: str, item: Any) -> Any:
            if isinstance(item, list | tuple):
                return [substitute(key, member) for member in item]
            if isinstance(item, Tensor):
                return torch.from_numpy(self._tags_of(item).copy()) if key in MOVES[name] else item.cpu()
            return 0 if key == "value" else item

        if given.get("accumulate"):
            self.refuse("accumulates by index, which cannot be inlined")
        tags = operator(**{key: substitute(key, item) for key, item in given.items()})
        self._write(result := run(), tags.numpy())
        return result

    def _rows(self, tags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of tags [rows, length]: the numbers [points, k] of each point's rows, and the addresses in those rows."""
        numbers = self._by_point(tags[:, 0])
        return numbers, self._addresses(tags[numbers].reshape(self.count, -1))

    def _join(self, name: str, given: Arguments, run: Callable[[], Any]) -> Any:
        tags = np.atleast_1d(self._complete_tags(given["self"]))
        axes = np.atleast_1d(range(tags.ndim) if given.get("dim") in (None, [], ()) else given["dim"]) % tags.ndim
        order = np.array([*(axis for axis in range(tags.ndim) if axis not in axes), *axes])
        length = int(np.prod(np.take(tags.shape, axes)))
        numbers, addresses = self._rows(tags.transpose(order).reshape(-1, length))
        from_floats = given["self"].is_floating_point()
        values = run()
        if from_floats and not values.is_floating_point():
            self.refuse(f"uses {name} in a way that cannot be inlined")
        if name in REDUCTIONS:
            self._keep(Step("reduce", numbers.shape[1], {"self": addresses}, REDUCTIONS[name], length), values, numbers)
        else:
            step = Step("scan", len(addresses), {"self": addresses}, SCANS[name], length)
            self._keep(step, values, _elements(numbers, length), order if values.ndim else None)
        return values

    def _multiply(self, rows: Tensor, matrix: Tensor, run: Callable[[], Tensor]) -> Tensor:
        length, columns = matrix.shape
        result = run()
        if not columns:
            return result
        numbers, addresses = self._rows(self._complete_tags(rows))
        addresses = self.program.contiguous(addresses)
        operands: dict[str, Operand] = {"self": addresses, "matrix": Constant(_numbers(matrix).ravel())}
        self._keep(
            Step("matmul", numbers.shape[1] * columns, operands, length=length), result, _elements(numbers, columns)
        )
        return result


def _numbers(item: Tensor | float) -> np.ndarray:
    """A copy, in float64."""
    if isinstance(item, Tensor):
        return item.detach().to("cpu", torch.float64, copy=True).numpy()
    return np.array(item, dtype=np.float64)


def _elements(rows: np.ndarray, length: int) -> np.ndarray:
    """[points, k × length]: the flat positions of all elements of rows [points, k]."""
    return (rows[..., None] * length + np.arange(length)).reshape(len(rows), -1)
