"""Compiles emitted functions for this CPU, and keeps them on disk under a checksum."""

import os
from collections.abc import Callable
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

import platformdirs
from llvmlite import binding, ir

from snnhw.errors import InputError
from snnhw.files import write_atomically
from snnhw.trace.llvm import Value, emitting

_engines: list[Any] = []  # each owns a function's memory


def compile_function(emit: Callable[..., None], arguments: int) -> int:
    """The address of a function of so many 64-bit integers. It stays until the process ends."""
    module, signature = ir.Module(), ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * arguments)
    function = ir.Function(module, signature, "main")
    entry, body = (ir.IRBuilder(function.append_basic_block()) for _ in range(2))
    entry.branch(body.block)
    with emitting(body):
        emit(*map(Value, function.args))
        body.ret_void()
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        cpu = [binding.get_host_cpu_name(), ""]
        with suppress(RuntimeError):  # not every system lists them
            cpu[1] = binding.get_host_cpu_features().flatten()
        target = binding.Target.from_triple(binding.get_process_triple())
        machine = target.create_target_machine(*cpu, opt=2, jit=True)
        code = _cached(f"; {machine.triple} {cpu} {binding.llvm_version_info}\n{module}", machine)
        _engines.append(binding.create_mcjit_compiler(binding.parse_assembly(""), machine))
        _engines[-1].add_object_file(binding.ObjectFileRef.from_data(code))
        _engines[-1].finalize_object()
        return int(_engines[-1].get_function_address("main"))


def _cached(text: str, machine: Any) -> bytes:
    """A damaged entry is made again, and a folder that cannot be written costs only time."""
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_path("snnhw")
    name = sha256(text.encode()).digest()
    path = Path(root, "kernels", name.hex())
    with suppress(OSError):
        stored = path.read_bytes()
        if stored[:32] == sha256(name + stored[32:]).digest():
            return stored[32:]
    module = binding.parse_assembly(text, binding.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    tuning = binding.create_pipeline_tuning_options(speed_level=1)
    tuning.loop_unrolling = tuning.loop_vectorization = tuning.slp_vectorization = False
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    code: bytes = machine.emit_object(module)
    with suppress(InputError):
        write_atomically(path, sha256(name + code).digest() + code)
    return code
