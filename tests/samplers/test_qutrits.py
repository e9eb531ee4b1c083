import cirq
import pytest

import cirq_hamtest as ht

SITE = cirq.GridQid(4, 4, dimension=3)
CIRCUIT = cirq.Circuit(ht.EvolutionGate({"|2><0|": 1}, qid_shape=[3])(SITE), cirq.measure(SITE))
REFUSAL = r"q\(4, 4\) \(d=3\).*qubits only.*cirq.Simulator"


@pytest.mark.parametrize("kind", [ht.QsimSampler, ht.ExpansionSampler, ht.TensorNetworkSampler])
def test_simulators_refuse_qutrits_plainly(kind):
    with pytest.raises(ValueError, match=REFUSAL):
        kind().run(CIRCUIT)


def test_a_device_refuses_qutrits_plainly():
    device = ht.DeviceSampler.virtual("willow_pink")
    for call in (device.run, device.compile, lambda circuit: device.run_batch([circuit])):
        with pytest.raises(ValueError, match=REFUSAL):
            call(CIRCUIT)
