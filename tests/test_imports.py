"""What is loaded when, and that nothing depends on it. Fresh interpreters see the real order."""

import importlib
import pickle
import pkgutil
import subprocess
import sys
from pathlib import Path

import cirq
import cirq_google
import click

import cirq_hamtest as ht
from cirq_hamtest import _resolver
from cirq_hamtest.cli import _layer, _learn, _options, _test, main
from cirq_hamtest.samplers.devices._virtual import PROCESSORS

ROOT = Path(__file__).parents[1]

CIRQ_LAST = """
import runpy, sys
import cirq_hamtest as ht
from cirq_hamtest.cli import main

assert "BellTester" in dir(ht)
commands = [[name, "--help"] for name in main.commands]
for arguments in [["--help"], ["--version"], *commands]:
    sys.argv[1:] = arguments
    try:
        runpy.run_module("cirq_hamtest", run_name="__main__")
    except SystemExit as exit:
        assert exit.code == 0, arguments
assert not {"cirq", "numpy"} & set(sys.modules)

import cirq

assert "cirq_google" not in sys.modules
assert repr(cirq.read_json(json_text=sys.stdin.readline())) == "cirq_google.SYC"
for cirq_type in sys.stdin.read().split():
    cirq.cirq_type_from_json(cirq_type)

ht.DeviceSampler(cirq.Simulator(), cirq.UNCONSTRAINED_DEVICE)
assert not {"cirq_aqt", "cirq_ionq", "cirq_pasqal", "qiskit"} & set(sys.modules)
assert ht.TensorNetworkSampler.__module__ in sys.modules
assert "quimb" not in sys.modules
"""

CIRQ_FIRST = """
import pickle, sys
import cirq
import cirq_hamtest

ours = [name for name in sys.modules if name.startswith("cirq_hamtest.")]
assert ours == ["cirq_hamtest._resolver"], ours
assert pickle.load(sys.stdin.buffer).norm_bound == 0.5
assert "cirq_google" not in sys.modules
assert cirq.read_json("tests/fixtures/result-v1-bell.json").findings
"""


def run_fresh(program, given):
    done = subprocess.run(
        [sys.executable, "-c", program], input=given, capture_output=True, cwd=ROOT
    )
    assert done.returncode == 0, done.stderr.decode()


def test_help_needs_no_cirq_and_a_later_cirq_reads_every_stored_type():
    for module in pkgutil.walk_packages(ht.__path__, "cirq_hamtest."):
        importlib.import_module(module.name)
    assert "cirq_hamtest.Query" in _resolver.CLASSES
    lines = [cirq.to_json(cirq_google.SYC, indent=None), *_resolver.CLASSES]
    run_fresh(CIRQ_LAST, "\n".join(lines).encode())


def test_an_earlier_cirq_reads_results_and_the_import_loads_no_protocol():
    run_fresh(CIRQ_FIRST, pickle.dumps(ht.HamiltonianBox({"XY": 0.5})))


def test_a_star_import_gives_the_public_names():
    names = {}
    exec("from cirq_hamtest import *", names)
    assert set(names) - {"__builtins__"} == set(ht.__all__)
    assert {"BellTester", "fit_counts", "__version__"} <= set(names)


def test_the_choices_in_the_help_are_those_that_the_commands_know():
    def choices(command, name):
        (option,) = [each for each in main.commands[command].params if each.name == name]
        assert isinstance(option.type, click.Choice)
        return list(option.type.choices)

    assert choices("test", "method") == list(_test._METHODS)
    assert choices("learn", "method") == list(_learn._METHODS)
    assert choices("layer", "standard") == list(_layer._STANDARD)
    assert choices("layer", "gate") == list(_layer._GATES)
    assert _options.PROCESSORS == PROCESSORS
