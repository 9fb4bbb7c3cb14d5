import pytest
import torch
from torch._subclasses import FakeTensorMode

from gpucs.algorithms import ALGORITHMS
from gpucs.engine.step import advance
from tests.cuda import offline
from tests.engine.devices import layout
from tests.helpers import box_search, map_tensors, random_problem, site_search, step_arguments
from tests.location.search.test_sites import CASES

pytestmark = [
    pytest.mark.cuda_build,
    pytest.mark.skipif(torch.__version__ < "2.11", reason="an older torch's fake CUDA tensors need a driver"),
]


@pytest.mark.parametrize("case", [*ALGORITHMS, *(f"sites: {name}" for name in CASES)])
def test_step_runs_on_fake_cuda_tensors(case):
    arguments = step_arguments(box_search(case) if case in ALGORITHMS else CASES[case.removeprefix("sites: ")]())
    with FakeTensorMode():
        model, state, inputs = map_tensors(arguments, offline.on_fake_cuda)
        following = advance(model, state, inputs)
    assert layout(following) == layout(state) and all(tensor.is_cuda for tensor in following.values())


def assert_builds(source, folder):
    binaries = offline.assemble(source, folder)
    assert binaries and all(binary.startswith(b"\x7fELF") for binary in binaries)
    assert not [name for name in offline.step_calls(source) if "cpu" in name or name.endswith((".item", ".copy_"))]
    print(f"{len(offline.launches(source))} launches, of {len(binaries)} kernels")


@pytest.mark.slow
def test_a_generation_on_sphere_builds(tmp_path):
    assert_builds(offline.generate(box_search(bounds=[(-100, 100)] * 30, runs=range(30), population=30)), tmp_path)


@pytest.mark.slow
def test_a_location_generation_builds(tmp_path):
    assert_builds(offline.generate(site_search(random_problem(40, 6))), tmp_path)
