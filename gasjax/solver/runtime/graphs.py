"""A traced function as a graph of operations: calls inlined, repeats merged, dead code dropped."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import Literal, Primitive

from gasjax.solver.runtime.expansions import Expansion

_CALLS = {"jit": "jaxpr", "remat2": "jaxpr", "custom_vmap_call": "call"} | dict.fromkeys(
    ("closed_call", "custom_jvp_call", "eval_jaxpr"), "call_jaxpr"
)


@dataclasses.dataclass(eq=False, slots=True)
class Value:
    """An array of one sample."""

    shape: tuple[int, ...]
    dtype: Any
    constant: Any = None


class Operation(NamedTuple):
    """A primitive of JAX. A loop or a branch has graphs that take all its inputs."""

    primitive: Primitive
    parameters: dict[str, Any]
    inputs: Sequence[Value]
    outputs: Sequence[Value]
    bodies: Sequence["Graph"] = ()
    test: "Graph | None" = None  # whether a loop goes on, or which branch is taken
    carried: int = 0  # so many of a loop's first outputs become its first inputs

    @property
    def name(self) -> str:
        return self.primitive.name


class Graph(NamedTuple):
    inputs: Sequence[Value]
    operations: Sequence[Operation]
    outputs: Sequence[Value]


def graph_of(jaxpr: Any, expansions: Mapping[str, Expansion]) -> Graph:
    inputs = _like(_open(jaxpr).invars)
    return _pruned(_Builder(expansions).graph(jaxpr, inputs, inputs))


def _open(jaxpr: Any) -> Any:
    return getattr(jaxpr, "jaxpr", jaxpr)


def _like(variables: Iterable[Any]) -> list[Value]:
    return [Value(one.aval.shape, one.aval.dtype) for one in variables]


class _Builder:
    def __init__(self, expansions: Mapping[str, Expansion]) -> None:
        self._expansions = expansions
        self.operations: list[Operation] = []
        self._known: dict[Any, Sequence[Value]] = {}
        self._literals: dict[Any, Value] = {}

    def graph(self, jaxpr: Any, inputs: Sequence[Value], arguments: Sequence[Value]) -> Graph:
        """Of its own, with the `inputs` among which these `arguments` are."""
        builder = _Builder(self._expansions)
        outputs = builder.inline(jaxpr, arguments)
        return Graph(inputs, builder.operations, outputs)

    def inline(self, jaxpr: Any, arguments: Sequence[Value]) -> Sequence[Value]:
        body = _open(jaxpr)
        values = dict(zip(body.invars, arguments, strict=True))
        for variable, constant in zip(body.constvars, getattr(jaxpr, "consts", ()), strict=True):
            values[variable] = Value(variable.aval.shape, variable.aval.dtype, constant)

        def read(atom: Any) -> Value:
            return self._literal(atom) if isinstance(atom, Literal) else values[atom]

        for equation in body.eqns:
            outputs = self._add(equation, list(map(read, equation.invars)))
            values.update(zip(equation.outvars, outputs, strict=True))
        return list(map(read, body.outvars))

    def _literal(self, atom: Any) -> Value:
        shape, dtype = atom.aval.shape, atom.aval.dtype
        key = shape, dtype, np.asarray(atom.val).tobytes()
        return self._literals.setdefault(key, Value(shape, dtype, np.asarray(atom.val, dtype)))

    def _add(self, equation: Any, inputs: Sequence[Value]) -> Sequence[Value]:
        name, parameters = equation.primitive.name, equation.params
        if name == "stop_gradient":
            return inputs
        if name in _CALLS:
            return self.inline(parameters[_CALLS[name]], inputs)
        if name == "custom_linear_solve":
            matvec, vecmat, solve, transposed = parameters["const_lengths"]
            own = inputs[matvec + vecmat :]
            return self.inline(
                parameters["jaxprs"].solve, [*own[:solve], *own[solve + transposed :]]
            )
        key = equation.primitive, *inputs, *parameters.items()
        if key not in self._known:
            plain = Operation(equation.primitive, parameters, inputs, _like(equation.outvars))
            self._known[key] = self._expanded(plain) or self._appended(plain)
        return self._known[key]

    def _expanded(self, plain: Operation) -> Sequence[Value] | None:
        expansion = self._expansions.get(plain.name)
        function = expansion and expansion(plain.parameters, [one.shape for one in plain.inputs])
        if not function:
            return None
        shapes = (jax.ShapeDtypeStruct(one.shape, one.dtype) for one in plain.inputs)
        jaxpr = jax.make_jaxpr(lambda *own: function(*own).astype(plain.outputs[0].dtype))(*shapes)
        return self.inline(jaxpr, plain.inputs)

    def _appended(self, plain: Operation) -> Sequence[Value]:
        control = {"while": self._while, "scan": self._scan, "cond": self._cond}.get(plain.name)
        self.operations.append(control(plain) if control else plain)
        return plain.outputs

    def _while(self, plain: Operation) -> Operation:
        parameters, tested = plain.parameters, plain.parameters["cond_nconsts"]
        carried = len(plain.outputs)
        fixed = plain.inputs[: len(plain.inputs) - carried]
        carry, own = _inside(plain.outputs), _inside(fixed)
        return plain._replace(
            inputs=[*plain.inputs[len(fixed) :], *fixed],
            bodies=[self.graph(parameters["body_jaxpr"], carry + own, own[tested:] + carry)],
            test=self.graph(parameters["cond_jaxpr"], carry + own, own[:tested] + carry),
            carried=carried,
        )

    def _scan(self, plain: Operation) -> Operation:
        """What it scans over, and what it stacks, has one more axis outside than inside."""
        body = _open(plain.parameters["jaxpr"])
        own, results = _like(body.invars), _like(body.outvars)
        carried, whole = (
            sum(len(a.shape) == len(b.shape) for a, b in zip(*pair, strict=True))
            for pair in ((results, plain.outputs), (own, plain.inputs))
        )
        order = [*range(whole - carried, whole), *range(whole - carried), *range(whole, len(own))]
        return plain._replace(
            inputs=[plain.inputs[k] for k in order],
            bodies=[self.graph(plain.parameters["jaxpr"], [own[k] for k in order], own)],
            carried=carried,
        )

    def _cond(self, plain: Operation) -> Operation:
        own = _inside(plain.inputs)
        branches = [self.graph(branch, own, own[1:]) for branch in plain.parameters["branches"]]
        return plain._replace(bodies=branches, test=Graph(own, [], own[:1]))


def _inside(values: Iterable[Value]) -> list[Value]:
    return [dataclasses.replace(one) for one in values]


def _pruned(graph: Graph) -> Graph:
    live, kept = set(graph.outputs), []
    for operation in reversed(graph.operations):
        if not live.isdisjoint(operation.outputs):
            if operation.bodies:
                operation = _narrowed(operation, [one in live for one in operation.outputs])
            live.update(operation.inputs)
            kept.append(operation)
    return graph._replace(operations=kept[::-1])


def _narrowed(operation: Operation, wanted: list[bool]) -> Operation:
    """A loop or a branch that gives the `wanted` outputs, and those that it needs to go on."""
    test, carried = operation.test and _pruned(operation.test), operation.carried
    while True:
        bodies = [
            _pruned(body._replace(outputs=list(compress(body.outputs, wanted))))
            for body in operation.bodies
        ]
        read = set().union(*(reads(graph) for graph in (*bodies, test) if graph))
        used = [one in read for one in bodies[0].inputs]
        used[:carried] = map(bool.__or__, used[:carried], wanted)
        if used[:carried] == wanted[:carried]:
            break
        wanted[:carried] = used[:carried]
    own = list(compress(bodies[0].inputs, used))
    return operation._replace(
        inputs=list(compress(operation.inputs, used)),
        outputs=list(compress(operation.outputs, wanted)),
        bodies=[body._replace(inputs=own) for body in bodies],
        test=test and test._replace(inputs=own),
        carried=sum(wanted[:carried]),
    )


def reads(graph: Graph) -> set[Value]:
    return {one for operation in graph.operations for one in operation.inputs} | {*graph.outputs}
