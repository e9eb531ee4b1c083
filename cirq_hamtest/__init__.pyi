"""The public API. `__init__.py` reads this file, and imports each name when it is first used."""

from ._checks import HamtestWarning as HamtestWarning
from ._version import __version__ as __version__
from .analysis.verdicts._bell_analysis import BellAnalysis as BellAnalysis
from .analysis.verdicts._findings import Finding as Finding
from .analysis.verdicts._findings import Verdict as Verdict
from .analysis.verdicts._mub_analysis import MubAnalysis as MubAnalysis
from .boxes._circuit_box import CircuitBox as CircuitBox
from .boxes._circuit_box import CycleBox as CycleBox
from .boxes._circuit_box import IdleBox as IdleBox
from .boxes._hamiltonian_box import HamiltonianBox as HamiltonianBox
from .counts._cost import Cost as Cost
from .execution._experiment import Experiment as Experiment
from .execution._plan import Forecast as Forecast
from .execution._rounds import Job as Job
from .files._read import read_hamiltonian as read_hamiltonian
from .files._write import write_hamiltonian as write_hamiltonian
from .files.tables._read import read_counts as read_counts
from .files.tables._write import write_counts as write_counts
from .gates._block_encoder import BlockEncoder as BlockEncoder
from .gates._block_encoding import BlockEncodingGate as BlockEncodingGate
from .gates._controlized import ControlizedEvolutionGate as ControlizedEvolutionGate
from .gates._evolution import EvolutionGate as EvolutionGate
from .gates._mub import MubGate as MubGate
from .gates._static_field import StaticFieldGate as StaticFieldGate
from .learners._echo import EchoLearner as EchoLearner
from .learners._learner import Learner as Learner
from .learners._pseudo_choi import PseudoChoiLearner as PseudoChoiLearner
from .learners._shadow import ShadowLearner as ShadowLearner
from .learners._static_field import StaticFieldLearner as StaticFieldLearner
from .learners.fit_counts._fit_counts import fit_counts as fit_counts
from .learners.lattice._learner import LatticeLearner as LatticeLearner
from .learners.layer._learner import LayerLearner as LayerLearner
from .learners.quench._learner import QuenchLearner as QuenchLearner
from .properties._families import LowIntersection as LowIntersection
from .properties._families import Sparse as Sparse
from .properties._supports import KLocal as KLocal
from .properties._supports import OnGraph as OnGraph
from .properties._supports import SupportedOn as SupportedOn
from .results._counts_fit import CountsFit as CountsFit
from .results._lattice_results import LatticeResult as LatticeResult
from .results._lattice_results import LatticeTestResult as LatticeTestResult
from .results._layer_result import LayerResult as LayerResult
from .results._learner_result import LearnerResult as LearnerResult
from .results._property_result import PropertyResult as PropertyResult
from .samplers.devices._device import DeviceSampler as DeviceSampler
from .samplers.simulators._expansion import ExpansionSampler as ExpansionSampler
from .samplers.simulators._qsim import QsimSampler as QsimSampler
from .samplers.simulators.tensor_network._sampler import (
    TensorNetworkSampler as TensorNetworkSampler,
)
from .testers._bell import BellTester as BellTester
from .testers._echo import EchoTester as EchoTester
from .testers._lattice import LatticeTester as LatticeTester
from .testers._match import MatchTester as MatchTester
from .testers._mub import MubTester as MubTester
