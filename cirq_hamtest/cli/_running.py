"""What `hamtest test` and `hamtest learn` share: the box, the sampler and the run."""

import concurrent.futures
import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs
import cirq
import click

from cirq_hamtest.cli._output import note, show
from cirq_hamtest.execution._protocol import Protocol, plan_of
from cirq_hamtest.execution._sources import forecast
from cirq_hamtest.files._read import read
from cirq_hamtest.samplers.devices._device import DeviceSampler
from cirq_hamtest.samplers.simulators._expansion import ExpansionSampler
from cirq_hamtest.samplers.simulators._one_excitation import HoppingDefaultSampler
from cirq_hamtest.samplers.simulators._qsim import QsimSampler
from cirq_hamtest.samplers.simulators.tensor_network._sampler import (
    LatticeDefaultSampler,
    TensorNetworkSampler,
)


def load(path: Path, qubit_order: str | None) -> cirq.PauliSum:
    reading = read(path, qubit_order)
    if reading.has_labels:
        other = "right" if reading.qubit_order == "left" else "left"
        aside = f"as {reading.reason}" if reading.reason else f"or pass --qubit-order {other}"
        note(f"Reading {path} with qubit 0 as the {reading.qubit_order}most letter ({aside}).")
    return reading.hamiltonian


def load_circuit(path: Path) -> cirq.AbstractCircuit:
    content = path.read_bytes()
    try:
        found = cirq.read_json(json_text=content.decode("utf-8-sig"))
        return found if isinstance(found, cirq.AbstractCircuit) else cirq.Circuit(found)
    except Exception as error:
        # Cirq hands the file's fields to its classes, which may raise anything.
        raise ValueError(
            f"{path} is not a circuit, a moment or a list of operations in Cirq's JSON "
            f"({str(error)[:200]}). Write it with cirq.to_json."
        ) from error


def given(options: dict[str, Any], *names: str) -> dict[str, Any]:
    """The named options that the user set."""
    return {name: options[name] for name in names if options[name] not in (None, ())}


def refuse_unused(options: dict[str, Any], context: str, *names: str) -> None:
    for name in given(options, *names):
        raise ValueError(f"--{name.replace('_', '-')} has no meaning with {context}. Leave it out.")


def execute(protocol: Protocol[Any], options: dict[str, Any]) -> Any:
    """Prints the plan, or runs the protocol and prints and returns its result."""
    sampler = _sampler(options)
    if options["plan"]:
        _show_plan(protocol, sampler, options["as_json"])
        return None
    with (
        _executor(options["scheduler"]) as executor,
        warnings.catch_warnings(record=True) as raised,
    ):
        result = protocol.run(
            sampler, executor=executor, **given(options, "seed", "journal", "progress")
        )
    for warning in raised:
        if options["as_json"] or str(warning.message) not in result.warnings:
            note(f"Warning: {warning.message}")
    show(result, options)
    return result


def _show_plan(protocol: Protocol[Any], sampler: cirq.Sampler | None, as_json: bool) -> None:
    expected = None
    try:
        with warnings.catch_warnings(record=True) as raised:
            expected = forecast(plan_of(protocol), sampler)
        for warning in raised:
            note(f"Warning: {warning.message}")
    except ValueError as refusal:
        note(f"A run would be refused. {refusal}")
    cost = protocol.cost() if expected is None else expected.cost
    if as_json:
        stated = {"cost": cost} if expected is None else attrs.asdict(expected, recurse=False)
        click.echo(cirq.to_json(stated))
        return
    click.echo(f"Planned cost: {cost}.")
    if expected is not None:
        click.echo(f"On the processor: {expected}.")


def _sampler(options: dict[str, Any]) -> cirq.Sampler | None:
    if options["processor"]:
        refuse_unused(options, "--processor", "sampler", "readout_error")
        limit: dict[str, Any] = {}
        if options["max_duration"] is not None:
            if not options["max_duration"] > 0:
                raise ValueError(
                    f"--max-duration is {options['max_duration']:g}, but it must be above 0."
                )
            limit["max_duration"] = 1_000 * options["max_duration"]
        return DeviceSampler.virtual(
            options["processor"], ideal_evolution=options["ideal_evolution"], **limit
        )
    if options["max_duration"] is not None:
        raise ValueError("--max-duration needs a processor. Add --processor willow_pink.")
    if options["ideal_evolution"]:
        raise ValueError("--ideal-evolution needs a processor. Add --processor willow_pink.")
    if options["sampler"] == "expansion":
        refuse_unused(options, "--sampler expansion", "readout_error")
        return ExpansionSampler()
    if options["sampler"] == "tensor-network":
        return TensorNetworkSampler(**given(options, "readout_error"))
    if options.get("method") == "lattice" and not options["sampler"]:
        return LatticeDefaultSampler(**given(options, "readout_error"))
    if options.get("method") == "hopping" and not options["sampler"]:
        return HoppingDefaultSampler(**given(options, "readout_error"))
    if options["sampler"] or options["readout_error"] is not None:
        return QsimSampler(**given(options, "readout_error"))
    return None


@contextlib.contextmanager
def _executor(address: str | None) -> Iterator[concurrent.futures.Executor | None]:
    if address is None:
        yield None
        return
    try:
        import distributed
    except ImportError:
        raise ValueError(
            "--scheduler needs Dask. Install this package with its dask extra."
        ) from None
    try:
        client = distributed.Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise ValueError(f"No Dask scheduler answers at {address}. Check the address.") from error
    with client:
        yield client.get_executor(pure=False)
