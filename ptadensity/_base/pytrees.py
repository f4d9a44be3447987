"""How a model's pieces become pytrees: arrays of data are leaves, and all else is compared by its value.

JAX reuses a compiled program when two arguments have the same static parts and leaves of the same shapes. Our static
parts are things like processes, priors and tables of column numbers, which a user builds anew for each data set. So
they are compared by what they hold, and never by their identity. Only a user's own function is compared by identity.

`jax.tree_util.register_dataclass` and equinox cannot serve here: they fail on a static field that holds a NumPy array,
and compile again when a label changes.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from functools import cache, partial, wraps
from types import MethodType
from typing import Any, TypeVar, dataclass_transform

import jax
import numpy as np

T = TypeVar("T")


def value_key(thing: object) -> Hashable:
    """A hashable value that is equal for two things only if they hold the same. Labels are left out."""
    if isinstance(thing, np.ndarray | np.generic | jax.Array):
        array = np.asarray(thing)
        return array.dtype.str, array.shape, array.tobytes()
    if isinstance(thing, partial):
        return partial, value_key(thing.func), value_key(thing.args), value_key(thing.keywords)
    if isinstance(thing, MethodType):
        return value_key(thing.__func__), value_key(thing.__self__)
    if is_dataclass(thing) and _is_ours(type(thing)):
        return repr(type(thing)), *(value_key(getattr(thing, f.name)) for f in fields(thing) if f.compare)
    if callable(thing):
        return thing if _is_ours(thing) else _Identity(thing)
    if isinstance(thing, Mapping):
        return Mapping, *((key, value_key(value)) for key, value in thing.items())
    if isinstance(thing, tuple | list):
        return tuple, *map(value_key, thing)
    return thing if isinstance(thing, str | int | float | np.dtype | None) else _Identity(thing)


def holds_users_code(tree: object) -> bool:
    """Whether a pytree's static parts hold something that is known by its identity alone."""

    def has_identity(key: object) -> bool:
        return any(map(has_identity, key)) if isinstance(key, tuple) else isinstance(key, _Identity)

    def in_node(structure: jax.tree_util.PyTreeDef) -> bool:
        _, fixed = structure.node_data() or (None, None)
        return (isinstance(fixed, _StaticFields) and has_identity(fixed.key)) or any(map(in_node, structure.children()))

    return in_node(jax.tree.structure(tree))


def _is_ours(function_or_class: object) -> bool:
    return str(getattr(function_or_class, "__module__", "")).startswith("ptadensity.")


class _Identity:
    """Equal only for one and the same object, which it keeps alive."""

    def __init__(self, thing: object) -> None:
        self.thing = thing

    def __hash__(self) -> int:
        return id(self.thing)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and self.thing is other.thing


def static(*, default: Any = MISSING) -> Any:
    """A field of a `pytree` that holds no data. Programs are shared between pytrees where it has the same value."""
    return field(default=default, metadata={"static": True})


def label() -> Any:
    """A field that only names things, such as the pulsars, so that programs are shared whatever it holds."""
    return field(compare=False, metadata={"static": True})


class _StaticFields:
    """The static fields of one pytree, as JAX's caches see them."""

    def __init__(self, values: dict[str, Any], compared: list[str]) -> None:
        self.values = values
        self.key = value_key([values[name] for name in compared])
        self._hash = hash(self.key)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, _StaticFields) and self.key == other.key)

    def __repr__(self) -> str:
        return f"static({', '.join(self.values)})"


@dataclass_transform(kw_only_default=True, frozen_default=True, field_specifiers=(static, label))
def pytree(cls: type[T]) -> type[T]:
    """Make a frozen dataclass that is a pytree. Its fields are data, unless they are `static()` or a `label()`."""
    cls = dataclass(frozen=True, kw_only=True, eq=False, repr=False)(cls)
    declared = fields(cls)  # type: ignore[arg-type]
    data = [f.name for f in declared if not f.metadata.get("static")]
    others = [f.name for f in declared if f.name not in data]
    compared = [f.name for f in declared if f.name in others and f.compare]

    def flatten(node: T) -> tuple[list[Any], _StaticFields]:
        held = vars(node)
        if "_static" not in held:
            held["_static"] = _StaticFields({name: held[name] for name in others}, compared)
        return [held[name] for name in data], held["_static"]

    def flatten_with_keys(node: T) -> tuple[list[Any], _StaticFields]:
        children, fixed = flatten(node)
        return list(zip(map(jax.tree_util.GetAttrKey, data), children, strict=True)), fixed

    def unflatten(fixed: _StaticFields, children: Any) -> T:
        node = object.__new__(cls)
        vars(node).update(fixed.values, _static=fixed, **dict(zip(data, children, strict=True)))
        return node

    def reduce(node: T) -> tuple[Any, ...]:
        """For pickle. Whatever the node has cached is left behind."""
        children = jax.tree.map(np.asarray, {name: getattr(node, name) for name in data})
        return _unpickle, (cls, children, {name: getattr(node, name) for name in others})

    jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)
    cls.__reduce__ = reduce  # type: ignore[method-assign, assignment]
    return cls


def _unpickle(cls: Callable[..., T], children: dict[str, Any], others: dict[str, Any]) -> T:
    with jax.enable_x64():  # or JAX would round a float64 model's data in silence
        return cls(**jax.tree.map(jax.numpy.asarray, children), **others)


def is_staged() -> bool:
    """Whether JAX is tracing a program, in which even a sum of constants is traced."""
    return isinstance(jax.numpy.add(0, 0), jax.core.Tracer)


def jit_unoptimized(function: Callable[..., T]) -> Callable[..., T]:
    """`jax.jit` for a function that runs a few times, where compiling would take far longer than running.

    Within another program it is compiled as a part of that.
    """
    alone = cache(lambda: jax.jit(function, compiler_options=_quick_options()))

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> T:
        return (_jit_once(function) if is_staged() else alone())(*arguments, **keywords)

    vars(call)["is_compiled"] = True
    return call


@cache
def _quick_options() -> dict[str, Any]:
    """All but the first are missing from some releases of XLA. They make compiling five times faster again."""
    least: dict[str, Any] = {"xla_backend_optimization_level": 0}
    options: dict[str, Any] = least | {
        "xla_cpu_use_fusion_emitters": False,
        "xla_cpu_experimental_ynn_fusion_type": "",
        "xla_cpu_parallel_codegen_split_count": 1,
    }
    try:
        jax.jit(lambda: ()).lower().compile(options)
    except (jax.errors.JaxRuntimeError, ValueError):
        return least
    return options


@cache
def _jit_once(function: Callable[..., T]) -> Callable[..., T]:
    return function if getattr(function, "is_compiled", False) else jax.jit(function)


@jax.tree_util.register_pytree_node_class
class Bound(partial):
    """A compiled function of a module, with its first arguments filled in. It is a pytree of those, and it pickles.

    Unlike a closure, it can hand its data to a compiled program as arguments, so that one program serves many data.
    """

    def __new__(cls, function: Callable[..., Any], *arguments: object) -> "Bound":
        bound = super().__new__(cls, _jit_once(function), *arguments)
        vars(bound).update(function=function, __name__=function.__name__, __doc__=function.__doc__)
        return bound

    def lower(self, *arguments: object, **keywords: object) -> jax.stages.Lowered:
        """As for a function of `jax.jit`, with the data as constants."""
        return jax.jit(self).lower(*arguments, **keywords)

    def tree_flatten(self) -> tuple[tuple[object, ...], Callable[..., Any]]:
        return self.args, vars(self)["function"]

    @classmethod
    def tree_unflatten(cls, function: Callable[..., Any], arguments: tuple[object, ...]) -> "Bound":
        return cls(function, *arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return Bound, (vars(self)["function"], *self.args)
