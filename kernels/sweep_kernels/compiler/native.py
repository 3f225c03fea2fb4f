"""Turn LLVM text into machine code for a CPU, and machine code into a callable."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import gc
import threading
from collections.abc import Iterator
from dataclasses import dataclass

import llvmlite.binding as llvm

SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3, ctypes.c_int64)
_COMPILING = threading.RLock()


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """One thread at a time: LLVM's context is shared, and tracing holds the GIL anyway.

    Tracing makes many small objects and little garbage, so collecting meanwhile would only cost.
    """
    with _COMPILING:
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if was_collecting:
                gc.enable()


@dataclass(frozen=True)
class Target:
    triple: str
    cpu: str
    features: str = ""

    @property
    def x86(self) -> bool:
        return self.triple.startswith("x86_64")

    @property
    def register_bits(self) -> int:
        features = self.features.split(",")
        return 512 if "+avx512f" in features else 256 if "+avx" in features else 128

    def machine(self, optimises: bool = True) -> llvm.TargetMachine:
        llvm.initialize_all_targets()
        llvm.initialize_all_asmprinters()
        return llvm.Target.from_triple(self.triple).create_target_machine(
            cpu=self.cpu, features=self.features, opt=2 * optimises, jit=True
        )


@functools.cache
def host() -> Target:
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every platform; the CPU's name implies them
        features = ""
    return Target(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)


def compile_object(text: str, target: Target, optimises: bool = True) -> bytes:
    module = llvm.parse_assembly(text)
    module.triple = target.triple
    module.verify()
    return target.machine(optimises).emit_object(module)


class NativeFunction:
    """A function `run`. ctypes releases the GIL while it runs, so threads use every core."""

    def __init__(self, code: bytes, target: Target) -> None:
        self._owner = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target.machine())
        self._owner.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._owner.finalize_object()
        self.call = SIGNATURE(self._owner.get_function_address("run"))
