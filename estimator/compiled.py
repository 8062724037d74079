"""Compiling the core, and loops over it, with numba."""

import hashlib
import importlib
import inspect
import logging
import pkgutil
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from pickle import UnpicklingError
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler import Compiler
from numba.extending import register_jitable

from estimator import core, schema

Function = TypeVar("Function", bound=Callable[..., Any])

# Without numba's runtime, code that allocates does not compile.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}


class _LinkOnly(Compiler):  # type: ignore[misc]
    """Compiles a function that only kernels call, and leaves optimising and machine code to them.

    numba would do both again at each level of calls, a third of a first run's wait. With a numba that
    lacks what is replaced here, only that time is lost.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        context = self.state.targetctx  # A copy, for this function alone
        library = context.codegen().create_library("helper")
        replaced = ("_optimize_final_module", "_finalize_final_module", "_finalized")
        if hasattr(context, "get_executable") and all(hasattr(library, name) for name in replaced):
            library._optimize_final_module = lambda: None
            library._finalize_final_module = lambda: setattr(library, "_finalized", True)
            context.get_executable = lambda *_: [].copy  # Never called: numba only needs a built-in as a key
            self.state.library = library


class _Whole(Compiler):  # type: ignore[misc]
    """Compiles a kernel with its helpers private, so that LLVM inlines those that have one caller.

    That is worth a tenth of a step. With a numba that lacks what is replaced here, only that is lost.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        library = self.state.targetctx.codegen().create_library("kernel")
        if hasattr(library, "_optimize_final_module") and hasattr(library, "_final_module"):
            optimise = library._optimize_final_module

            def optimise_whole() -> None:
                for function in library._final_module.functions:
                    if function.linkage.name == "linkonce_odr":
                        function.linkage = "internal"
                        # LLVM may change its arguments now, so nothing else may find it by the old name.
                        function.name += "_private"
                optimise()

            library._optimize_final_module = optimise_whole
            library.enable_object_caching()
            self.state.library = library


def core_modules() -> list[ModuleType]:
    """Every module of the portable core."""
    names = sorted(module.name for module in pkgutil.iter_modules(core.__path__))
    return [importlib.import_module(f"{core.__name__}.{name}") for name in names]


def helper(function: Function) -> Function:
    """Let kernels call a plain function, which stays plain for everyone else."""
    register_jitable(pipeline_class=_LinkOnly, **_OPTIONS)(function)
    return function


@cache
def _register_core() -> bytes:
    """Make the core callable from kernels, and return its source."""
    modules = core_modules()
    for module in modules:
        for _, function in inspect.getmembers(module, inspect.isfunction):
            if function.__module__ == module.__name__:
                helper(function)
    return b"".join(Path(inspect.getfile(module)).read_bytes() for module in [*modules, schema])


def kernel(function: Function) -> Function:
    """Compile a function on its first call, with allocation off. `.py_func` is the plain function.

    numba's cache watches only the function's own file, so its name there carries a digest of the core
    and of the files beside it, where its helpers live.
    """
    digest = hashlib.sha256(_register_core())
    for path in sorted(Path(inspect.getfile(function)).parent.glob("*.py")):
        digest.update(path.read_bytes())
    function.__qualname__ = f"{function.__name__}_{digest.hexdigest()[:12]}"
    try:
        compiled = numba.njit(cache=True, nogil=True, pipeline_class=_Whole, **_OPTIONS)(function)
    except RuntimeError:
        # No folder can hold a cache, so every run compiles.
        compiled = numba.njit(nogil=True, pipeline_class=_Whole, **_OPTIONS)(function)
    else:
        _guard_cache(compiled._cache)
    return cast(Function, compiled)


def _guard_cache(store: Any) -> None:
    """Say why a first run is slow, and let a cache that cannot be written or read cost only time."""
    load, save = store.load_overload, store.save_overload

    def load_overload(*arguments: object) -> object:
        with suppress(OSError, EOFError, UnpicklingError):
            if (found := load(*arguments)) is not None:
                return found
        _announce()
        return None

    def save_overload(*arguments: object) -> None:
        with suppress(OSError, EOFError, UnpicklingError):
            save(*arguments)

    store.load_overload, store.save_overload = load_overload, save_overload


@cache
def _announce() -> None:
    logging.getLogger(__name__).info("Compiling for this computer. Only the first run of each kind waits.")
