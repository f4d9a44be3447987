"""Compile a function with its data as arguments, and use the program again for other data of the same shapes.

A function may be a callable pytree, such as `jax.tree_util.Partial(function, data)`. Its arrays are then passed to the
program at each call, and all the rest of it decides which program that is. A user's function may read a variable that
has changed since it was last seen. So unless it is under `jax.jit`, which would not look again either, it is traced
in each call, and shares a program only if it traces alike. A program that involves a plain closure is never used again.
"""

import ctypes
import hashlib
import itertools
import platform
import threading
from collections import Counter, deque
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from enum import Enum
from functools import cache, partial
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jax.stages import Compiled, Lowered
from jax.tree_util import PyTreeDef

from samplers.runtime.hosts import default_platform
from samplers.runtime.trees import PyTree

T = TypeVar("T")
MAX_PROGRAMS = 32  # that are remembered; NUTS needs five for one model, and SMC ten
IMMUTABLE = (bool, int, float, complex, str, bytes, np.dtype, Enum)
# They halve the time to compile a sweep. The YNN library is left only the large products, which it does twice as fast
# in float64: it is slower than XLA's own loops on the rest.
LIGHT_OPTIONS: dict[str, PyTree] = {
    "xla_backend_optimization_level": 1,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
}

_Signature = tuple[object, ...]


class DataArray:
    """One array of a function's data. It is copied to a device when it is first needed there."""

    def __init__(self, array: np.ndarray | np.generic | jax.Array) -> None:
        self._array = array
        self._copies: dict[jax.Device | None, jax.Array] = {}

    def on(self, device: jax.Device | None) -> jax.Array:
        if device not in self._copies:
            self._copies[device] = jax.device_put(self._array, device)
        return self._copies[device]


def mark_data(*functions: T) -> list[T]:
    """The functions with a `DataArray` for each of their arrays. Only this module can then call them.

    An array that several of them hold becomes one `DataArray`, so that a device gets one copy, and a program one
    argument. Repeats within one function stay apart, as they may be a coincidence of this data set.
    """
    marked: dict[tuple[int, int], DataArray] = {}

    def mark(repeats: Counter[int], leaf: PyTree) -> PyTree:
        if not _is_array(leaf):
            return leaf
        repeats[id(leaf)] += 1
        return marked.setdefault((id(leaf), repeats[id(leaf)]), DataArray(leaf))

    return [jax.tree.map(partial(mark, Counter()), function) for function in functions]


def _is_array(leaf: object) -> bool:
    return isinstance(leaf, jax.Array) or (isinstance(leaf, np.ndarray | np.generic) and leaf.dtype.kind in "biufc")


class Program:
    """A compiled function, with its data on the device. It takes arguments like those that it was compiled for."""

    def __init__(self, compiled: Compiled, data: Sequence[jax.Array]) -> None:
        self._compiled = compiled
        self._data = data

    def __call__(self, *arguments: PyTree) -> PyTree:
        return self._compiled(self._data, *arguments)

    @property
    def result_shapes(self) -> PyTree:
        return self._compiled.out_info


def compile_program(
    function: Callable[..., PyTree], arguments: Sequence[PyTree], device: jax.Device | None = None
) -> Program:
    """Compile `function` for arguments of these shapes and dtypes. A `device` of None is the default one."""
    return trace_program(function, arguments, device)()


def trace_program(
    function: Callable[..., PyTree],
    arguments: Sequence[PyTree],
    device: jax.Device | None = None,
    *,
    light: bool = False,
) -> Callable[[], Program]:
    """Trace `function`, and return a function that finishes compiling it, which may run on another thread.

    `light` is for a program of many small operations around LAPACK's, on which a CPU's optimization is mostly wasted.
    """
    with nullcontext() if device is None else jax.default_device(device):
        is_on_cpu = default_platform() == "cpu"
        light = light and is_on_cpu
        skeleton, data = _split(function, device)
        signature = _signature("light program" if light else "program", skeleton, (data, *arguments))
        lowered = None
        if signature is not None and _may_have_changed(function):
            lowered = jax.jit(skeleton.as_function()).lower(data, *arguments)
            signature = _with_text(signature, lowered)
        known = _CACHE.find(signature)
        if known is not None:
            return partial(Program, known, data)
        lowered = lowered or jax.jit(skeleton.as_function()).lower(data, *arguments)

    def finish() -> Program:
        compiled = _compile_and_free_memory(lowered, _light_options() if light else {})
        if is_on_cpu and (sizes := compiled.memory_analysis()):
            # This touches no page, but raises MemoryError where running the program would have the process killed.
            np.empty(sizes.temp_size_in_bytes + sizes.output_size_in_bytes, np.uint8)
        _CACHE.add(signature, compiled)
        return Program(compiled, data)

    return finish


def result_shapes(function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """The shapes of a function's result, as `jax.eval_shape` gives them, but remembered as programs are."""
    skeleton, data = _split(function, None)
    signature = None if _may_have_changed(function) else _signature("shapes", skeleton, (data, *arguments))
    known = _CACHE.find(signature)
    if known is None:
        known = jax.tree.flatten(jax.eval_shape(skeleton.as_function(), data, *arguments))
        _CACHE.add(signature, known)
    shapes, structure = known
    return jax.tree.unflatten(structure, shapes)


def with_data_apart(function: Callable[..., PyTree]) -> tuple[Callable[..., PyTree], list[jax.Array]]:
    """A plain function that takes a list of data first, and that list. It is what `compile_program` would compile."""
    skeleton, data = _split(function, None)
    return skeleton.as_function(), data


class _DataIndex(NamedTuple):
    """Stands for one of the arrays of data."""

    number: int


class _Skeleton(NamedTuple):
    """A function without its data."""

    structure: PyTreeDef
    leaves: list[object]  # with a `_DataIndex` in place of each array

    def as_function(self) -> Callable[..., PyTree]:
        """A new function of the data, and then of the arguments. JAX has never seen it, and so traces it."""

        def program(data: Sequence[jax.Array], *arguments: PyTree) -> PyTree:
            leaves = [data[leaf.number] if isinstance(leaf, _DataIndex) else leaf for leaf in self.leaves]
            return jax.tree.unflatten(self.structure, leaves)(*arguments)

        return program


def _split(function: Callable[..., PyTree], device: jax.Device | None) -> tuple[_Skeleton, list[jax.Array]]:
    leaves, structure = jax.tree.flatten(function)
    numbers: dict[DataArray, int] = {}
    for i, leaf in enumerate(leaves):
        array = DataArray(leaf) if _is_array(leaf) else leaf
        if isinstance(array, DataArray):
            leaves[i] = _DataIndex(numbers.setdefault(array, len(numbers)))
    return _Skeleton(structure, leaves), [array.on(device) for array in numbers]


def _signature(purpose: str, skeleton: _Skeleton, arguments: PyTree) -> _Signature | None:
    """All that a program depends on, or None if that cannot be known."""
    if not all(isinstance(leaf, (_DataIndex, *IMMUTABLE)) for leaf in skeleton.leaves):
        return None
    constants = tuple((type(leaf), repr(leaf)) for leaf in skeleton.leaves)  # 1 is not 1.0, and NaN is NaN
    arrays, structure = jax.tree.flatten(arguments)
    types = tuple(jax.typeof(array) for array in arrays)
    places = tuple(array.sharding if getattr(array, "committed", False) else None for array in arrays)
    return purpose, int(_configuration_number()), constants, types, places, structure, skeleton.structure


def _may_have_changed(tree: PyTree) -> bool:
    """Whether a pytree holds a function that is neither under `jax.jit`, nor of this package or of JAX."""
    for node in filter(callable, jax.tree.leaves(tree, is_leaf=callable)):
        function = node.func if isinstance(node, partial) else node
        if isinstance(function, jax.stages.Wrapped):
            continue
        if not str(getattr(function, "__module__", "")).startswith(("samplers.", "jax.")):
            return True
        if isinstance(node, partial) and _may_have_changed((node.args, node.keywords)):
            return True
    return False


def _with_text(signature: _Signature, lowered: Lowered) -> _Signature | None:
    """The signature with a digest of the program's text; None if that text does not say all that it does."""
    text = lowered.as_text()
    if "callback" in text or getattr(jax.config, "jax_use_simplified_jaxpr_constants", False):
        return None
    return *signature, lowered.out_tree, hashlib.sha256(text.encode()).digest()


_NUMBERS = itertools.count()


@jax.jit
def _configuration_number() -> int:
    """A number that changes whenever JAX would trace anew.

    That is with the x64 mode, the default device, any other setting that shapes a program, and `jax.clear_caches()`.
    """
    return next(_NUMBERS)


class _RecentPrograms:
    """The programs last used. They hold the shapes of the data, and none of the data."""

    def __init__(self) -> None:
        self._entries: deque[tuple[_Signature, PyTree]] = deque(maxlen=MAX_PROGRAMS)
        self._lock = threading.Lock()

    def find(self, signature: _Signature | None) -> PyTree:
        with self._lock:
            for i, (known, value) in enumerate(self._entries):
                if _same(known, signature):
                    del self._entries[i]
                    self._entries.append((known, value))
                    return value
        return None

    def add(self, signature: _Signature | None, value: PyTree) -> None:
        if signature is not None:
            with self._lock:
                self._entries.append((signature, value))


def _same(first: _Signature, second: _Signature | None) -> bool:
    try:
        return first == second
    except ValueError:  # a pytree keeps arrays among its static parts, where JAX cannot compare them
        return False


_CACHE = _RecentPrograms()


@cache
def _light_options() -> dict[str, PyTree]:
    """The LIGHT_OPTIONS that this release of XLA knows."""
    known = dict(LIGHT_OPTIONS)
    nothing = jax.jit(lambda: ()).lower()
    for name, value in LIGHT_OPTIONS.items():
        try:
            nothing.compile({name: value})
        except (jax.errors.JaxRuntimeError, ValueError):
            del known[name]
    return known


def _compile_and_free_memory(lowered: Lowered, options: dict[str, PyTree]) -> Compiled:
    """Compile a program, and hand the compiler's memory back to the system.

    XLA frees hundreds of megabytes after each program, which glibc holds on to unless it is asked.
    """
    compiled = lowered.compile(options or None)
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
    return compiled
