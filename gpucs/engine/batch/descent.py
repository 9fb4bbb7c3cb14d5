"""Descents within bounds, from many starts at once. This defines kernels/source/descent, and stands in for it.

A step solves (B + λ diag B) δ = -g and is clipped to the box, as in Marquardt (1963). A coordinate on a bound is held
there while its slope points outward. The damping λ follows Nielsen (1999). For a fit, B is Gauss-Newton's matrix or
Fisher's information. Otherwise it is that of self-scaling BFGS (Nocedal and Wright, 2006, Eq. 6.19).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpucs.engine.batch.coordinates import CoordinateFrame, CoordinateMap
from gpucs.engine.streams import mix

MOST_RELIEF = 0.2  # the least factor on λ, after a step that has gained all that it promised
FIRST_GROWTH = 2.0  # the factor on λ after a step that fails. It doubles with each further one
LEAST_DAMPING = 100.0  # units in the last place
ROUNDING = 8.0  # units in the last place, of a value or a coordinate, within which nothing can be gained
HOPELESS = 1e-3  # of a descent's height above the incumbent. If it promises less, it is at another minimum
FIRST_MOVE = 0.1  # of the box: BFGS's first step, along its steepest coordinate
LEAST_SHRINK = 0.2  # the least factor on BFGS's matrix, where that has overestimated the curvature
UNIFORM_BITS = 24  # of a random start's coordinate, so that it is the same in either precision


class Starts(NamedTuple):
    """For each of n problems, k = `per_problem` of them: the `points`, or else its random ones from the `first` on.

    A descent ends once it promises less than its problem's tolerance, plus `relative` times its value, or times what
    it has gained if that is less.
    """

    rows: np.ndarray  # [n]
    per_problem: int
    first: int
    points: np.ndarray | None  # [k, n, D]
    incumbents: np.ndarray  # [n]: the best values so far
    tolerances: np.ndarray  # [n]
    relative: float
    damping: float  # the first λ
    max_steps: int
    wants_inverses: bool = False


class Ends(NamedTuple):
    points: np.ndarray  # [k, n, D]
    values: np.ndarray  # [k, n], with +inf for NaN
    first_values: np.ndarray
    gains: np.ndarray  # that the last step with no damping has promised, or +inf if none was tried
    stiffness: np.ndarray  # Σ Bⱼⱼ tⱼ². For a fit, that is about the sum of the model's own squares
    evaluations: np.ndarray
    curvatures: Any = None  # [k, n, D]: the diagonal of B
    inverses: Any = None  # [k, n, D, D]: of B, with 0 for a coordinate that is fixed or has no effect


class Descender(ABC):
    """Attributes:
    keys: [problems], from which their random starts come.
    has_matrix: whether the objective is a fit.
    may_jump: whether it has branches or roundings that could hide a better point from every descent.
    is_exact: whether its derivatives are, and are no finite differences.
    """

    has_matrix = True
    may_jump = False
    is_exact = True
    dtype = torch.float64

    def __init__(self, coordinates: CoordinateMap, frame: CoordinateFrame, keys: np.ndarray) -> None:
        self.coordinates = coordinates
        self.frame = frame
        self.keys = keys

    @abstractmethod
    def descend(self, starts: Starts) -> Ends: ...


class Quadratic(NamedTuple):
    values: Tensor  # [n]
    gradients: Tensor  # [n, D]
    matrices: Tensor  # [n, D, D]

    def without_fixed(self, span: Tensor) -> "Quadratic":
        """A fixed coordinate may have an infinite slope, as a root has at 0."""
        is_free = span > 0
        matrices = torch.where(is_free[:, None] & is_free[..., None], self.matrices, 0)
        return Quadratic(self.values, torch.where(is_free, self.gradients, 0), matrices)

    def is_finite(self) -> Tensor:
        return (self.values + (self.gradients.abs() + _diagonal(self.matrices).abs()).sum(1)).isfinite()


# At t [n, D] of the problems `rows` [n], with the evaluations [n] that it took. Above its bar, a value needs no slopes.
QuadraticAt = Callable[[np.ndarray, Tensor, Tensor], tuple[Quadratic, Tensor]]


class Lanes(NamedTuple):
    """The descents that are under way."""

    numbers: Tensor
    rows: Tensor
    lowest: Tensor
    highest: Tensor
    span: Tensor
    incumbents: Tensor
    tolerances: Tensor
    first_values: Tensor
    t: Tensor
    damping: Tensor
    growth: Tensor
    may_undamp: Tensor  # whether it has gained since it last tried a step with no damping
    undamped_gains: Tensor
    evaluations: Tensor


class EagerDescender(Descender):
    def __init__(
        self, model: QuadraticAt, coordinates: CoordinateMap, frame: CoordinateFrame, keys: np.ndarray
    ) -> None:
        super().__init__(coordinates, frame, keys)
        self._model = model

    @torch.inference_mode()
    def descend(self, starts: Starts) -> Ends:
        lanes, here = self._begin(starts)
        ended = []
        for step in range(starts.max_steps + 1):
            lanes, trials, is_over = _propose(lanes, here, starts.relative)
            is_over |= ~here.is_finite() | (step == starts.max_steps)
            if is_over.any():
                ended.append([each[is_over] for each in (*lanes, *here)])
                lanes = Lanes(*(each[~is_over] for each in lanes))
                here = Quadratic(*(each[~is_over] for each in here))
            if is_over.all():
                break
            lanes, here = self._judge(lanes, here, trials[~is_over], starts.relative)
        fields = [torch.cat(parts) for parts in zip(*ended, strict=True)]
        fields = [each[fields[0].argsort()] for each in fields]
        return _ends(Lanes(*fields[: len(lanes)]), Quadratic(*fields[len(lanes) :]), starts)

    def _begin(self, starts: Starts) -> tuple[Lanes, Quadratic]:
        rows = np.tile(starts.rows, starts.per_problem)
        frame = CoordinateFrame(*(torch.tensor(each).expand(len(rows), -1) for each in self.frame.of_problems(rows)))
        if starts.points is None:
            t = frame.first + frame.span * _uniforms(self.keys, starts, frame.span.shape[1]).flatten(0, 1)
        else:
            t = torch.tensor(starts.points).flatten(0, 1)
        ones = t.new_ones(len(t))
        here, evaluations = self._model(rows, t, ones * torch.inf)
        here = here._replace(values=here.values.fmin(ones * torch.inf)).without_fixed(frame.span)
        if not self.has_matrix:
            steepest = (here.gradients.abs() * frame.span).amax(1, keepdim=True)
            first = torch.where(frame.span > 0, steepest / (FIRST_MOVE * frame.span**2), 0)
            here = here._replace(matrices=first.diag_embed())
        lanes = Lanes(
            numbers=torch.arange(len(t)),
            rows=torch.from_numpy(rows),
            lowest=frame.lowest,
            highest=frame.highest,
            span=frame.span,
            incumbents=torch.tensor(starts.incumbents).repeat(starts.per_problem),
            tolerances=torch.tensor(starts.tolerances).repeat(starts.per_problem),
            first_values=here.values,
            t=t,
            damping=ones * starts.damping,
            growth=ones * FIRST_GROWTH,
            may_undamp=ones.bool(),
            undamped_gains=ones * torch.inf,
            evaluations=evaluations,
        )
        return lanes, here

    def _judge(self, lanes: Lanes, here: Quadratic, trials: Tensor, relative: float) -> tuple[Lanes, Quadratic]:
        there, evaluations = self._model(lanes.rows.numpy(), trials, here.values)
        there = there.without_fixed(lanes.span)
        moves = trials - lanes.t
        bends = (here.matrices * moves[:, None]).sum(2)
        if not self.has_matrix:
            there = there._replace(matrices=_updated_by_bfgs(here, there.gradients, moves, bends))
        promised = -((here.gradients + bends / 2) * moves).sum(1)
        gains = here.values - there.values
        is_better = (gains >= 0) & (there.is_finite() | there.values.isneginf())
        ratios = torch.where(promised > 0, gains / promised, 0)
        factors = torch.where(is_better, (1 - (2 * ratios - 1) ** 3).clamp(MOST_RELIEF), lanes.growth)
        lanes = lanes._replace(
            t=torch.where(is_better[:, None], trials, lanes.t),
            damping=(lanes.damping * factors).clamp(_least_damping(trials)),
            growth=torch.where(is_better, FIRST_GROWTH, 2 * lanes.growth),
            may_undamp=lanes.may_undamp | (is_better & (gains > _negligible_gains(lanes, here, relative))),
            evaluations=lanes.evaluations + evaluations,
        )
        return lanes, Quadratic(*(_chosen(is_better, new, old) for new, old in zip(there, here, strict=True)))


def _chosen(condition: Tensor, new: Tensor, old: Tensor) -> Tensor:
    return torch.where(condition.view(-1, *[1] * (new.ndim - 1)), new, old)


def _diagonal(matrices: Tensor) -> Tensor:
    return matrices.diagonal(dim1=1, dim2=2)


def _least_damping(like: Tensor) -> float:
    return LEAST_DAMPING * torch.finfo(like.dtype).eps


def _uniforms(keys: np.ndarray, starts: Starts, dim: int) -> Tensor:
    """[k, n, D]"""
    slots = torch.arange(starts.first * dim, (starts.first + starts.per_problem) * dim).view(-1, 1, dim)
    bits = mix(torch.from_numpy(keys[starts.rows])[:, None] + slots)
    return ((bits >> (64 - UNIFORM_BITS)) % 2**UNIFORM_BITS).double() / 2**UNIFORM_BITS


def _stiffness(lanes: Lanes, here: Quadratic) -> Tensor:
    return (_diagonal(here.matrices) * lanes.t**2).sum(1).abs()


def _negligible_gains(lanes: Lanes, here: Quadratic, relative: float) -> Tensor:
    precision = ROUNDING * torch.finfo(lanes.t.dtype).eps
    rounding = precision * (here.values.abs() + precision * _stiffness(lanes, here))
    asked = lanes.tolerances + relative * here.values.abs().minimum(lanes.first_values - here.values)
    return asked + rounding + HOPELESS * (here.values - lanes.incumbents).clamp(0)


def _solved(matrices: Tensor, damping: Tensor, is_held: Tensor, right_sides: Tensor) -> Tensor:
    """[n, D, k], with 0 for a coordinate that is held or has no effect, and NaN where B is not positive definite."""
    sizes = _diagonal(matrices).abs()
    limits = torch.finfo(sizes.dtype)
    is_free = ~is_held & (sizes >= limits.tiny / limits.eps)
    damped = torch.where(is_free[:, None] & is_free[..., None], matrices, 0)
    _diagonal(damped).add_(torch.where(is_free, damping[:, None] * sizes, 1))
    factors, faults = torch.linalg.cholesky_ex(damped)
    solutions = torch.cholesky_solve(torch.where(is_free[..., None], right_sides, 0), factors)
    return _chosen(faults == 0, solutions, solutions * torch.nan)


def _propose(lanes: Lanes, here: Quadratic, relative: float) -> tuple[Lanes, Tensor, Tensor]:
    """Also returns the trials [n, D], and where nothing is left to gain.

    Damping alone can make a step promise little, so such a step is first replaced by one with none.
    """
    slopes = here.gradients
    is_held = ((lanes.t <= lanes.lowest) & (slopes >= 0)) | ((lanes.t >= lanes.highest) & (slopes <= 0))
    negligible = _negligible_gains(lanes, here, relative)
    least = _least_damping(slopes)
    while True:
        moves = _solved(here.matrices, lanes.damping, is_held, -slopes[..., None])[..., 0]
        gains = -(slopes * moves).sum(1) / 2
        is_over = gains <= negligible
        undamps = is_over & lanes.may_undamp
        lanes = lanes._replace(undamped_gains=torch.where(lanes.damping == least, gains, lanes.undamped_gains))
        if not undamps.any():
            moves = torch.where(gains.isfinite()[:, None], moves, 0)
            return lanes, (lanes.t + moves).clamp(lanes.lowest, lanes.highest), is_over
        lanes = lanes._replace(
            damping=lanes.damping.masked_fill(undamps, least), may_undamp=lanes.may_undamp & ~undamps
        )


def _updated_by_bfgs(here: Quadratic, gradients: Tensor, s: Tensor, b_s: Tensor) -> Tensor:
    """Where the curvature along the move s is not positive, B only shrinks."""
    y = gradients - here.gradients
    curvatures = (s * y).sum(1)[:, None, None]
    assumed = (s * b_s).sum(1)[:, None, None]
    shrink = (curvatures / assumed).nan_to_num(0).clamp(LEAST_SHRINK, 1)
    kept = here.matrices - b_s[..., None] * (b_s[:, None] / assumed)
    updated = shrink * kept + y[..., None] * (y[:, None] / curvatures)
    return torch.where((curvatures > 0) & (assumed > 0), updated, shrink * here.matrices)


def _ends(lanes: Lanes, here: Quadratic, starts: Starts) -> Ends:
    found = [lanes.t, here.values, lanes.first_values, lanes.undamped_gains, _stiffness(lanes, here), lanes.evaluations]
    if starts.wants_inverses:
        identities = torch.ones_like(lanes.t).diag_embed()
        ridge = torch.full_like(lanes.damping, _least_damping(lanes.t))
        found += [_diagonal(here.matrices), _solved(here.matrices, ridge, lanes.span == 0, identities)]
    return Ends(*(each.unflatten(0, (starts.per_problem, -1)).numpy() for each in found))
