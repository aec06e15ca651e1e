"""Compile IR for a CPU, and load it into this process."""

import ctypes
import itertools
from collections.abc import Callable, Sequence
from functools import cache
from threading import current_thread, main_thread
from typing import Any, NamedTuple

import llvmlite.binding as llvm

from fxdsp.backends.jit.ir import Function
from fxdsp.support.forking import global_lock
from fxdsp.support.progress import ProgressLine, is_watched
from fxdsp.support.stopping import stop_if_asked

compiling = global_lock()  # held around every use of LLVM, whose own locks a child could not open
_library_numbers = itertools.count()
_MODULES_UNNOTICED = 30  # they take about two seconds


class Target(NamedTuple):
    triple: str
    cpu: str
    features: str

    @property
    def vector_bits(self) -> int:
        features = self.features.split(",")
        return 512 if "+avx512dq" in features else 256 if "+avx2" in features else 128


@cache
def host() -> Target:
    with compiling:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        try:
            features = llvm.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot list them on every system
            features = ""
        return Target(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)


def compile_object(ir: str, target: Target) -> bytes:
    """Machine code for IR that is already in its final shape.

    LLVM's optimiser is left out. It doubles the time, and it rewrites the patterns that select the
    widening multiplies.
    """
    host()
    machine = llvm.Target.from_triple(target.triple).create_target_machine(
        target.cpu, target.features, opt=2, reloc="pic", codemodel="small"
    )
    module = llvm.parse_assembly(ir)
    module.triple, module.data_layout = target.triple, str(machine.target_data)
    module.verify()
    # A pass manager that runs twice ends the process, so each compile makes its own.
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    return machine.emit_object(module)


@cache
def _linker() -> Any:
    host()
    return llvm.create_lljit_compiler()


def address_of(array: Any) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # several times quicker than numpy's ways
    except (TypeError, ValueError):  # it is read-only, strided or empty
        return array.ctypes.data


def load(functions: Sequence[Function], target: Target) -> Callable[..., int]:
    """The first function, ``i64 run(i64, ptr, ...)``, compiled. Calling it releases the GIL.

    Nothing can interrupt LLVM, so Ctrl-C takes effect between two modules.
    """
    run, count = functions[0], len(functions)
    shown = count > _MODULES_UNNOTICED and is_watched() and current_thread() is main_thread()
    with compiling, ProgressLine(count, shown) as progress:
        builder = llvm.JITLibraryBuilder().add_current_process()
        for number, each in enumerate(functions):
            stop_if_asked()
            progress.show("compiling", number)
            builder.add_object_img(compile_object(str(each.module), target))
        library = builder.export_symbol("run").link(_linker(), f"kernel{next(_library_numbers)}")
    pointers = [ctypes.c_void_p] * (len(run.arguments) - 1)
    function: Any = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, *pointers)(library["run"])
    function.library = library  # the code is freed with it
    return function
