"""Reads a user's circuit as the moments that it runs, inside `cirq.CircuitOperation`s too."""

import itertools
from collections.abc import Collection, Hashable, Iterable, Iterator

import cirq

Tags = tuple[Hashable, ...]

# Ten times what Engine takes in one circuit.
_MAX_UNROLLED_MOMENTS = 100_000


def block_of(operation: cirq.Operation) -> cirq.CircuitOperation | None:
    block = operation.untagged
    return block if isinstance(block, cirq.CircuitOperation) else None


def is_idle(operation: cirq.Operation) -> bool:
    return isinstance(operation.gate, cirq.WaitGate | cirq.IdentityGate)


def joins_qubits(operation: cirq.Operation) -> bool:
    """Whether it is a gate on several qubits, or a block that holds one."""
    if len(operation.qubits) < 2:
        return False
    operation = operation.without_classical_controls()
    block = block_of(operation)
    if block is not None:
        return any(map(joins_qubits, block.circuit.all_operations()))
    return not (is_idle(operation) or cirq.is_measurement(operation))


def one_pass(block: cirq.CircuitOperation) -> list[cirq.Moment]:
    """The block's moments on its own qubits, with all tags. Cirq's `mapped_circuit` drops some."""
    is_inverted = _is_inverted(block)
    if not (block.qubit_map or block.param_resolver or is_inverted):
        return list(block.circuit)

    def mapped(operation: cirq.Operation) -> cirq.Operation:
        bare = operation.untagged.transform_qubits(lambda q: block.qubit_map.get(q, q))
        bare = cirq.resolve_parameters(bare, block.param_resolver, recursive=False)
        return (cirq.inverse(bare) if is_inverted else bare).with_tags(*operation.tags)

    moments = [cirq.Moment(map(mapped, moment), tags=moment.tags) for moment in block.circuit]
    return moments[::-1] if is_inverted else moments


def with_pass(operation: cirq.Operation, moments: list[cirq.Moment]) -> cirq.Operation:
    """The operation's block, with these moments in the place of its `one_pass`."""
    block = block_of(operation)
    assert block is not None
    changed = block.replace(
        circuit=cirq.FrozenCircuit.from_moments(*moments, tags=block.circuit.tags),
        repetitions=-block.repetitions if _is_inverted(block) else block.repetitions,
        qubit_map={},
        param_resolver=_resolver_of_repetitions(block),
    )
    return changed.with_tags(*operation.tags)


def _resolver_of_repetitions(block: cirq.CircuitOperation) -> cirq.ParamResolverOrSimilarType:
    symbols = cirq.parameter_names(block.repetitions)
    return {k: v for k, v in block.param_resolver.param_dict.items() if str(k) in symbols}


def is_repeated(block: cirq.CircuitOperation) -> bool:
    return block.repetitions not in (1, -1)


def _is_inverted(block: cirq.CircuitOperation) -> bool:
    return not cirq.is_parameterized(block.repetitions) and int(block.repetitions) < 0


def separated(moment: cirq.Moment, ignored: Collection[Hashable] = ()) -> list[cirq.Moment]:
    """The same operations, where a block with two-qubit gates has a moment to itself.

    Its moments can then be read alone. Blocks whose two-qubit gates run beside others' are
    unrolled side by side, and pass their tags on. Blocks with an `ignored` tag stay whole.
    """
    joining = [operation for operation in moment if joins_qubits(operation)]
    blocks = [op for op in joining if _has_known_length(op) and not has_any(op.tags, ignored)]
    if not blocks or len(moment) == 1:
        return [moment]
    rest = [operation for operation in moment if all(operation is not b for b in blocks)]
    if len(joining) == 1:
        return [cirq.Moment(rest, tags=moment.tags), cirq.Moment(blocks, tags=moment.tags)]
    lanes = [[cirq.Moment(rest)], *map(_unrolled, blocks)]
    moments = []
    for parts in itertools.zip_longest(*lanes, fillvalue=cirq.Moment()):
        tags = dict.fromkeys([*moment.tags, *(tag for part in parts for tag in part.tags)])
        moments += separated(cirq.Moment(parts, tags=tuple(tags)), ignored)
    return moments


def has_any(tags: Tags, wanted: Collection[Hashable]) -> bool:
    return any(tag in wanted for tag in tags)


def _has_known_length(operation: cirq.Operation) -> bool:
    block = block_of(operation)
    return not (block is None or block.repeat_until or cirq.is_parameterized(block.repetitions))


def _unrolled(operation: cirq.Operation) -> list[cirq.Moment]:
    block = block_of(operation)
    assert block is not None
    once, times = one_pass(block), abs(int(block.repetitions))
    if len(once) * times > _MAX_UNROLLED_MOMENTS:
        raise ValueError(
            f"A block of {len(once) * times:,} moments runs beside other two-qubit gates, and at "
            f"most {_MAX_UNROLLED_MOMENTS:,} are unrolled. Put them all in one CircuitOperation."
        )
    # Only Cirq knows what each repetition calls its measurements.
    has_keys = cirq.is_measurement(block) or cirq.control_keys(block)
    moments = list(block.mapped_circuit()) if has_keys else once * times
    return [
        cirq.Moment((op.with_tags(*operation.tags) for op in moment), tags=original.tags)
        for moment, original in zip(moments, once * times, strict=True)
    ]


def plain_moments(
    circuit: Iterable[cirq.Moment], outer: Tags = (), moment_tags: Tags = ()
) -> Iterator[cirq.Moment]:
    """The circuit's moments, and one pass of each block's, with the tags of all around them."""
    for moment in itertools.chain.from_iterable(map(separated, circuit)):
        moment = inheriting(moment, outer, moment_tags)
        yield cirq.Moment((op for op in moment if block_of(op) is None), tags=moment.tags)
        for operation in moment:
            block = block_of(operation)
            if block is not None and block.repetitions != 0:
                yield from plain_moments(one_pass(block), operation.tags, moment.tags)


def inheriting(moment: cirq.Moment, outer: Tags, moment_tags: Tags) -> cirq.Moment:
    """With the tags of the blocks and the moments around it, as a device is sent it."""
    if not outer and not moment_tags:
        return moment
    tags = tuple(dict.fromkeys([*moment_tags, *moment.tags]))
    return cirq.Moment((operation.with_tags(*outer) for operation in moment), tags=tags)


def final_measurements(moments: Collection[cirq.Moment]) -> dict[cirq.Qid, int]:
    """For each qubit whose last operation measures it, the index of that moment."""
    last = {
        q: (index, op) for index, moment in enumerate(moments) for op in moment for q in op.qubits
    }
    return {qubit: index for qubit, (index, op) in last.items() if _ends_measured(op, qubit)}


def _ends_measured(operation: cirq.Operation, qubit: cirq.Qid) -> bool:
    if not cirq.is_measurement(operation):
        return False
    block = block_of(operation)
    return block is None or qubit in final_measurements(one_pass(block))
