"""Writes api.md from the docstrings. Run it with `make docs`."""

import inspect
import re
import textwrap
from pathlib import Path
from typing import Any

import cirq_hamtest as ht
from cirq_hamtest.analysis.verdicts._property_analysis import PropertyAnalysis
from cirq_hamtest.boxes._box import Box
from cirq_hamtest.execution._box_protocol import BoxProtocol
from cirq_hamtest.execution._protocol import Protocol
from cirq_hamtest.learners._choi_learner import ChoiLearner
from cirq_hamtest.results._result import Result
from cirq_hamtest.testers._property_tester import PropertyTester

# Each section's shared base classes, and then its public names.
SECTIONS: dict[str, tuple[dict[str, type], str]] = {
    "Black boxes": ({"Every box": Box}, "HamiltonianBox CircuitBox CycleBox IdleBox"),
    "Properties": ({}, "KLocal SupportedOn OnGraph Sparse LowIntersection"),
    "Running a protocol": (
        {"Every protocol": Protocol, "Every protocol on a box": BoxProtocol},
        "Experiment Job Learner",
    ),
    "Testers": (
        {"Every tester": PropertyTester},
        "BellTester ZenoTester MubTester MatchTester EchoTester LatticeTester",
    ),
    "Learners": (
        {"Every learner on Bell pairs": ChoiLearner},
        "EchoLearner QuenchLearner StaticFieldLearner ShadowLearner PseudoChoiLearner LayerLearner "
        "LatticeLearner fit_counts fit_parameters CliffordShadows",
    ),
    "Results": (
        {"Every result": Result},
        "PropertyResult Finding Verdict LearnerResult LayerResult CountsFit "
        "ParameterFit Cost Forecast "
        "LatticeResult LatticeTestResult ShadowsResult HamtestWarning",
    ),
    "Analyses": ({"Every tester's analysis": PropertyAnalysis}, "BellAnalysis MubAnalysis"),
    "Samplers": ({}, "QsimSampler ExpansionSampler TensorNetworkSampler DeviceSampler"),
    "Gates": (
        {},
        "EvolutionGate StaticFieldGate MubGate ControlizedEvolutionGate BlockEncoder "
        "BlockEncodingGate ReflectionGate",
    ),
    "Files": ({}, "read_hamiltonian write_hamiltonian read_counts write_counts"),
}
MADE_BY_THE_PACKAGE = (
    "Experiment PropertyResult Finding Verdict LearnerResult HamtestWarning BellAnalysis "
    "MubAnalysis BlockEncodingGate Forecast Learner LayerResult CountsFit "
    "ParameterFit LatticeResult "
    "LatticeTestResult ShadowsResult"
)


def signature(name: str, function: Any) -> str:
    parameters = [
        p.replace(annotation=p.empty)
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]
    return f"{name}{inspect.Signature(parameters)}"


def markdown(thing: Any) -> str:
    """Turns the sections of a Google-style docstring into lists."""
    blocks = []
    for block in inspect.cleandoc(thing.__doc__).split("\n\n"):
        if title := re.match(r"(Args|Attributes|Raises):\n", block):
            items = re.split(r"\n(?=\w)", textwrap.dedent(block[title.end() :]))
            rows = (re.sub(r"^(\w+):", r"- `\1`:", " ".join(item.split())) for item in items)
            block = "\n".join([f"{title[1].replace('Args', 'Arguments')}:", "", *rows])
        blocks.append(block)
    return "\n\n".join(blocks)


def entry(title: str, thing: Any, show_call: bool) -> list[str]:
    call = [f"`{signature(title, thing)}`"] if show_call else []
    blocks = [f"### {title}", *call, markdown(thing)]
    for name, member in vars(thing).items() if inspect.isclass(thing) else ():
        is_method = inspect.isroutine(member) and not hasattr(member, "attrname")
        if name.startswith("_") or not (
            is_method or hasattr(member, "fget") or hasattr(member, "attrname")
        ):
            continue
        documented = getattr(thing, name)
        # Cirq's metaclass copies its own methods into subclasses.
        if documented.__doc__ and f"def {name}(" in inspect.getsource(thing):
            name = f"{title}.{name}" if isinstance(member, classmethod) else name
            blocks += [
                f"#### `{signature(name, documented) if is_method else name}`",
                markdown(documented),
            ]
    return blocks


def page() -> str:
    blocks = [
        "# API reference",
        "Generated from the docstrings by `make docs`. Every name is importable from "
        "`cirq_hamtest`, and keeps working in later releases. The subpackages are private.",
    ]
    for section, (bases, names) in SECTIONS.items():
        blocks.append(f"## {section}")
        for title, base in bases.items():
            blocks += entry(title, base, show_call=False)
        for name in names.split():
            blocks += entry(name, getattr(ht, name), name not in MADE_BY_THE_PACKAGE.split())
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page())
