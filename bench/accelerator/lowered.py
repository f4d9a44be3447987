"""Read a program as JAX lowers it for CUDA, which needs neither a GPU nor any of CUDA's packages."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
from jax.extend.mlir import ir
from jax.interpreters.mlir import make_ir_context

# The operations whose results XLA must store before it can go on. It fuses the others into their consumers.
BARRIERS = frozenset(
    f"stablehlo.{name}"
    for names in (
        ("dot_general", "convolution", "fft", "cholesky", "triangular_solve", "custom_call"),
        ("reduce", "reduce_window", "sort", "scatter", "dynamic_update_slice"),
    )
    for name in names
)
TO_THE_HOST = ("stablehlo.send", "stablehlo.recv", "stablehlo.infeed", "stablehlo.outfeed")


class CudaProgram:
    """`function`, lowered for arguments like these.

    Attributes:
        text: Its StableHLO.
    """

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.text = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
        self._context = make_ir_context()
        self._module = ir.Module.parse(self.text, self._context)
        functions = [each for each in self._module.body if each.operation.name == "func.func"]
        self._bodies = {each.attributes["sym_name"].value: each.regions[0] for each in functions}

    @property
    def serial_depth(self) -> int:
        """How many barriers follow one another, with one more for each trip of a loop.

        A branch counts as its deepest arm, and a loop whose length depends on the data as one trip.
        """
        return self._depth(self._bodies["main"])

    @property
    def host_calls(self) -> list[str]:
        """The operations that go back to Python."""
        targets = [each.attributes["call_target_name"].value for each in self._all("stablehlo.custom_call")]
        return [name for name in targets if "callback" in name] + [each.name for each in self._all(*TO_THE_HOST)]

    @property
    def rounded_products(self) -> list[str]:
        """The float32 products that do not ask for full precision, and so may be rounded to TF32's 10 bits.

        Those with a vector are among them, since `vmap` makes a matrix of it.
        """
        in_float32 = [each for each in self._all("stablehlo.dot_general") if str(each.result.type).endswith("f32>")]
        return [str(each) for each in in_float32 if "[HIGHEST, HIGHEST]" not in str(each)]

    def _all(self, *names: str) -> list[ir.Operation]:
        return [each for body in self._bodies.values() for each in _nested(body) if each.name in names]

    def _depth(self, region: ir.Region) -> int:
        depth = 0
        for operation in _operations(region):
            if operation.name == "func.call":
                depth += self._depth(self._bodies[operation.attributes["callee"].value])
            elif operation.name == "stablehlo.while":
                depth += _trips(operation) * (1 + sum(map(self._depth, operation.regions)))
            elif operation.name in ("stablehlo.case", "stablehlo.if"):
                depth += max(map(self._depth, operation.regions))
            else:
                depth += operation.name in BARRIERS
        return depth


def gradient_program(logdensity: Callable[[Any], jax.Array], point: Any) -> CudaProgram:
    """One value and gradient of a callable pytree, such as a model's density, with its data as arguments."""
    return CudaProgram(lambda function, x: jax.value_and_grad(function)(x), logdensity, point)


def _operations(region: ir.Region) -> list[ir.Operation]:
    return [view.operation for block in region for view in block]


def _nested(region: ir.Region) -> Iterator[ir.Operation]:
    for operation in _operations(region):
        yield operation
        for inner in operation.regions:
            yield from _nested(inner)


def _trips(loop: ir.Operation) -> int:
    """A `scan` counts from one constant up to another. Any other loop is taken to make one trip."""
    (condition,) = loop.regions[0]
    verdict = _operations(loop.regions[0])[-1].operands[0]
    if not isinstance(verdict, ir.OpResult) or verdict.owner.name != "stablehlo.compare":
        return 1
    limits = []
    for value in verdict.owner.operands:
        if value in list(condition.arguments):
            value = loop.operands[list(condition.arguments).index(value)]
        is_constant = isinstance(value, ir.OpResult) and value.owner.name == "stablehlo.constant"
        if not is_constant or not str(value.type).startswith("tensor<i"):
            return 1
        limits.append(ir.DenseIntElementsAttr(value.owner.attributes["value"])[0])
    return limits[1] - limits[0]
