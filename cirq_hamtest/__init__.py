"""Test and learn an unknown Hamiltonian from black-box access to its time evolution.

The names in `__all__` are the public API. The subpackages are private.
"""

from cirq_hamtest._checks import HamtestWarning
from cirq_hamtest._version import __version__
from cirq_hamtest.analysis.verdicts._bell_analysis import BellAnalysis
from cirq_hamtest.analysis.verdicts._findings import Finding, Verdict
from cirq_hamtest.analysis.verdicts._mub_analysis import MubAnalysis
from cirq_hamtest.boxes._circuit_box import CircuitBox, CycleBox, IdleBox
from cirq_hamtest.boxes._hamiltonian_box import HamiltonianBox
from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.execution._experiment import Experiment
from cirq_hamtest.execution._plan import Forecast
from cirq_hamtest.execution._rounds import Job
from cirq_hamtest.files._read import read_hamiltonian
from cirq_hamtest.files._write import write_hamiltonian
from cirq_hamtest.files.tables._read import read_counts
from cirq_hamtest.files.tables._write import write_counts
from cirq_hamtest.gates._block_encoder import BlockEncoder
from cirq_hamtest.gates._block_encoding import BlockEncodingGate
from cirq_hamtest.gates._controlized import ControlizedEvolutionGate
from cirq_hamtest.gates._evolution import EvolutionGate
from cirq_hamtest.gates._mub import MubGate
from cirq_hamtest.gates._static_field import StaticFieldGate
from cirq_hamtest.learners._echo import EchoLearner
from cirq_hamtest.learners._lattice import LatticeLearner
from cirq_hamtest.learners._layer import LayerLearner
from cirq_hamtest.learners._learner import Learner
from cirq_hamtest.learners._pseudo_choi import PseudoChoiLearner
from cirq_hamtest.learners._quench import QuenchLearner
from cirq_hamtest.learners._shadow import ShadowLearner
from cirq_hamtest.learners._static_field import StaticFieldLearner
from cirq_hamtest.learners.counts._fit_counts import fit_counts
from cirq_hamtest.properties._families import LowIntersection, Sparse
from cirq_hamtest.properties._supports import KLocal, OnGraph, SupportedOn
from cirq_hamtest.results._learner_result import LearnerResult
from cirq_hamtest.results._property_result import PropertyResult
from cirq_hamtest.results.counts._counts_fit import CountsFit
from cirq_hamtest.results.lattice._results import LatticeResult, LatticeTestResult
from cirq_hamtest.results.layer._result import LayerResult
from cirq_hamtest.samplers.devices._device import DeviceSampler
from cirq_hamtest.samplers.simulators._expansion import ExpansionSampler
from cirq_hamtest.samplers.simulators._qsim import QsimSampler
from cirq_hamtest.samplers.simulators.tensor_network._sampler import TensorNetworkSampler
from cirq_hamtest.testers._bell import BellTester
from cirq_hamtest.testers._echo import EchoTester
from cirq_hamtest.testers._lattice import LatticeTester
from cirq_hamtest.testers._match import MatchTester
from cirq_hamtest.testers._mub import MubTester

__all__ = [
    "BellAnalysis",
    "BellTester",
    "BlockEncoder",
    "BlockEncodingGate",
    "CircuitBox",
    "ControlizedEvolutionGate",
    "Cost",
    "CountsFit",
    "CycleBox",
    "DeviceSampler",
    "EchoLearner",
    "EchoTester",
    "EvolutionGate",
    "ExpansionSampler",
    "Experiment",
    "Finding",
    "Forecast",
    "HamiltonianBox",
    "HamtestWarning",
    "IdleBox",
    "Job",
    "KLocal",
    "LatticeLearner",
    "LatticeResult",
    "LatticeTestResult",
    "LatticeTester",
    "LayerLearner",
    "LayerResult",
    "Learner",
    "LearnerResult",
    "LowIntersection",
    "MatchTester",
    "MubAnalysis",
    "MubGate",
    "MubTester",
    "OnGraph",
    "PropertyResult",
    "PseudoChoiLearner",
    "QsimSampler",
    "QuenchLearner",
    "ShadowLearner",
    "Sparse",
    "StaticFieldGate",
    "StaticFieldLearner",
    "SupportedOn",
    "TensorNetworkSampler",
    "Verdict",
    "__version__",
    "fit_counts",
    "read_counts",
    "read_hamiltonian",
    "write_counts",
    "write_hamiltonian",
]
