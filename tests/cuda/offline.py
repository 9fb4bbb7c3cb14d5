"""Inductor's CUDA code for a generation, generated and assembled with no GPU.

It says that the kernels build and how many launches a step takes, and nothing about their results or speed. It uses
private parts of torch, so a new release may need changes here.
"""

import ast
import contextlib
import importlib.util
from types import SimpleNamespace
from unittest.mock import patch

import torch
from torch._subclasses import FakeTensorMode

from gpucs.engine.compiler import INDUCTOR_OPTIONS
from gpucs.engine.step import advance
from tests.helpers import map_tensors, step_arguments

CARD = SimpleNamespace(  # what Inductor asks about a card, answered for an A100
    name="offline",
    gcnArchName="",
    major=8,
    minor=0,
    warp_size=32,
    multi_processor_count=108,
    max_threads_per_block=1024,
    max_threads_per_multi_processor=2048,
    regs_per_multiprocessor=65536,
    shared_memory_per_block=48 << 10,
    shared_memory_per_block_optin=163 << 10,
    shared_memory_per_multiprocessor=164 << 10,
    L2_cache_size=40 << 20,
    total_memory=40 << 30,
)


def on_fake_cuda(tensor):
    return torch.empty_strided(tensor.shape, tensor.stride(), dtype=tensor.dtype, device="cuda")


def _trace(search):
    """The step as a graph of all the tensors that it reads, by the branches that it takes when compiled."""
    from torch._inductor.decomposition import select_decomp_table
    from torch.fx.experimental.proxy_tensor import make_fx

    arguments, tensors = step_arguments(search), {}
    map_tensors(arguments, lambda tensor: tensors.setdefault(id(tensor), tensor))

    def step(*given):
        stand_ins = dict(zip(tensors, given, strict=True))
        return tuple(advance(*map_tensors(arguments, lambda tensor: stand_ins[id(tensor)])).values())

    with FakeTensorMode() as mode, patch("torch.compiler._is_compiling_flag", True):
        fakes = [on_fake_cuda(tensor) for tensor in tensors.values()]
        functional = make_fx(torch.func.functionalize(step, remove="mutations"))(*fakes)
        traced = make_fx(functional, select_decomp_table())(*fakes)
    traced.graph.eliminate_dead_code()
    traced.recompile()
    return traced, fakes, mode


def generate(search):
    """The source of the Python module that Inductor would run."""
    from torch._dynamo.device_interface import CudaInterface
    from torch._inductor import config, debug, graph, virtualized

    traced, fakes, mode = _trace(search)
    contexts = [
        *(
            patch.object(owner, "get_device_properties", lambda *_: CARD)
            for owner in (torch.cuda, CudaInterface, CudaInterface.Worker)
        ),
        patch("torch.cuda.get_device_capability", lambda *_: (CARD.major, CARD.minor)),
        patch("torch.cuda.current_device", lambda: 0),
        *(
            patch(f"{module}.has_triton", lambda: True)
            for module in ("torch.utils._triton", "torch._inductor.scheduler")
        ),
        patch("torch.utils._triton.triton_hash_with_backend", lambda: CARD.name),
        config.patch(INDUCTOR_OPTIONS),
        virtualized.V.set_fake_mode(mode),
        virtualized.V.set_extern_kernel_nodes([]),
        debug.DebugContext(),
    ]
    with contextlib.ExitStack() as stack:
        for context in contexts:
            stack.enter_context(context)
        lowering = graph.GraphLowering(traced, example_inputs=fakes, is_inference=True)
        stack.enter_context(virtualized.V.set_graph_handler(lowering))
        lowering.run(*fakes)
        return lowering.codegen()[0].value


def _calls(tree):
    return [(ast.unparse(node.func), node) for node in ast.walk(tree) if isinstance(node, ast.Call)]


def step_calls(source):
    """The names of everything that one step calls."""
    (body,) = [
        node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.FunctionDef) and node.name == "call"
    ]
    return [name for name, _ in _calls(body)]


def launches(source):
    """Triton kernels, and calls into ATen or cuBLAS."""
    is_library = ("torch.ops.", "aten.", "extern_kernels.")
    return [name for name in step_calls(source) if name.endswith(".run") or name.startswith(is_library)]


def assemble(source, folder):
    """The machine code of each Triton kernel."""
    import triton
    from triton.backends.compiler import GPUTarget

    binaries = []
    for name, call in _calls(ast.parse(source)):
        if name != "async_compile.triton":
            continue
        kernel_name, module = call.args[0].value, ast.parse(call.args[1].value)
        kernel = next(node for node in module.body if getattr(node, "name", "") == kernel_name)
        (meta,) = [word.value for word in kernel.decorator_list[0].keywords if word.arg == "triton_meta"]
        signature = next(
            ast.literal_eval(value)
            for key, value in zip(meta.keys, meta.values, strict=True)
            if key.value == "signature"
        )
        # The autotuner and the driver's set-up both need a device.
        kernel.decorator_list = kernel.decorator_list[1:]
        module.body = [node for node in module.body if not isinstance(node, ast.Expr)]
        path = folder / f"kernel{len(binaries)}.py"
        path.write_text(ast.unparse(module))
        specification = importlib.util.spec_from_file_location(path.stem, path)
        loaded = importlib.util.module_from_spec(specification)
        specification.loader.exec_module(loaded)
        block_sizes = {argument: 8 for argument, kind in signature.items() if kind == "constexpr"}
        program = triton.compiler.ASTSource(getattr(loaded, kernel_name), signature, block_sizes)
        binaries.append(triton.compile(program, target=GPUTarget("cuda", 80, CARD.warp_size)).asm["cubin"])
    return binaries
