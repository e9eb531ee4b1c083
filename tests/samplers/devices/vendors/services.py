"""In-process stand-ins for the services of AQT, IonQ and Pasqal. None opens a connection.

Everything above `requests`' transport is the vendor's own client. The stand-ins read the requests'
JSON with gate definitions of their own, and share no code with the package.
"""

import contextlib
import functools
import io
import json
from unittest import mock

import cirq
import cirq_aqt
import cirq_ionq
import cirq_pasqal
import numpy as np
import requests

from tests import truth

HOST = "https://service.invalid"


@functools.lru_cache(maxsize=4096)
def rotation(label, radians):
    pauli = truth.matrix({label: 1})
    return np.cos(radians / 2) * np.eye(len(pauli)) - 1j * np.sin(radians / 2) * pauli


def pulse(radians, phase):
    """About an axis on the equator."""
    return rotation("Z", phase) @ rotation("X", radians) @ rotation("Z", -phase)


def probabilities(width, gates):
    """With an axis for each qubit."""
    state = np.zeros((2,) * width, complex)
    state.flat[0] = 1
    for matrix, targets in gates:
        front = range(len(targets))
        moved = np.moveaxis(state, targets, front)
        product = (matrix @ moved.reshape(len(matrix), -1)).reshape(moved.shape)
        state = np.moveaxis(product, front, targets)
    chances = np.abs(state) ** 2
    return chances / chances.sum()


class Service:
    """Answers every request of `requests` while it is entered.

    Attributes:
        jobs: What was accepted, as it was sent.
        shots: The repetitions of each.
        faults: For the next submissions: an exception, a reply (status, body), or None for none.
        excess: The share by which every two-qubit gate turns too far.
    """

    def __init__(self, faults=(), seed=0, excess=0.0):
        self.jobs, self.shots, self.faults, self.excess = [], [], list(faults), excess
        self._rng, self._results = np.random.default_rng(seed), []

    def __enter__(self):
        self._stack = contextlib.ExitStack()
        self._stack.enter_context(mock.patch.object(requests.Session, "request", self._request))
        return self

    def __exit__(self, *_):
        self._stack.close()

    def _request(self, method, url, **options):
        assert url.startswith(HOST)
        fault = self.faults.pop(0) if method == "post" and self.faults else None
        if isinstance(fault, Exception):
            raise fault
        if options.get("json") is not None:
            options["json"] = json.loads(json.dumps(options["json"]))
        status, body = fault or getattr(self, f"_{method}")(url.removeprefix(HOST), options)
        response = requests.Response()
        response.status_code, response.request = status, requests.Request(method.upper(), url)
        response.raw = io.BytesIO((body if isinstance(body, str) else json.dumps(body)).encode())
        response.encoding = "utf-8"
        return response

    def _accept(self, job, shots, result):
        self.jobs.append(job)
        self.shots.append(shots)
        self._results.append(result)
        return str(len(self.jobs) - 1)

    def _rows(self, chances, shots):
        outcomes = self._rng.choice(chances.size, shots, p=chances.ravel())
        return np.transpose(np.unravel_index(outcomes, chances.shape))


class Aqt(Service):
    """It refuses what the request models of aqt-connector 0.5 refuse."""

    def sampler(self):
        return cirq_aqt.AQTSampler("workspace", "ibex", "token", remote_host=f"{HOST}/")

    def _post(self, path, options):
        (job,) = options["json"]["payload"]["circuits"]
        *gates, last = job["quantum_circuit"]
        width, shots = job["number_of_qubits"], job["repetitions"]
        is_within = shots <= 2_000 and len(gates) < 2_000 and width <= 31
        if not is_within or last != {"operation": "MEASURE"}:
            return 422, {"detail": "past a limit"}
        if not all(self._is_valid(gate, width) for gate in gates):
            return 422, {"detail": "an invalid gate"}
        rows = self._rows(probabilities(width, map(self._gate, gates)), shots)
        name = self._accept(gates, shots, rows.tolist())
        return 200, {"job": {"job_id": name}, "response": {"status": "queued"}}

    def _get(self, path, options):
        rows = self._results[int(path.split("/")[-1])]
        return 200, {"response": {"status": "finished", "result": {"0": rows}}}

    def _is_valid(self, gate, width):
        if max(gate.get("qubits") or [gate["qubit"]]) >= width:
            return False
        if gate["operation"] == "R":
            return 0 <= gate["theta"] <= 1 and 0 <= gate["phi"] <= 2
        return gate["operation"] == "RZ" or 0 <= gate["theta"] <= 0.5

    def _gate(self, gate):
        if gate["operation"] == "RXX":
            return rotation("XX", np.pi * gate["theta"] * (1 + self.excess)), gate["qubits"]
        if gate["operation"] == "RZ":
            return rotation("Z", np.pi * gate["phi"]), [gate["qubit"]]
        return pulse(np.pi * gate["theta"], np.pi * gate["phi"]), [gate["qubit"]]


# The turns, in half turns, that the client gives names of their own.
_NAMED = {"x": ("X", 1), "v": ("X", 0.5), "vi": ("X", -0.5), "y": ("Y", 1), "z": ("Z", 1)}
_NAMED |= {"s": ("Z", 0.5), "si": ("Z", -0.5), "t": ("Z", 0.25), "ti": ("Z", -0.25)}
_FIXED = {
    "h": truth.matrix({"X": 0.5**0.5, "Z": 0.5**0.5}),
    "cnot": truth.matrix({"II": 0.5, "ZI": 0.5, "IX": 0.5, "ZX": -0.5}),
    "swap": truth.matrix({"II": 0.5, "XX": 0.5, "YY": 0.5, "ZZ": 0.5}),
}


class IonQ(Service):
    """Its QPUs err only on native gates: all others it optimises, so that their errors cancel.

    Attributes:
        always_mitigates: Whether it mitigates even when it is told not to.
        states: What the next looks at any job report, before "completed".
    """

    always_mitigates = False

    def __init__(self, *arguments, states=(), **options):
        super().__init__(*arguments, **options)
        self.states, self.cancelled, self.most_waiting, self._waiting = list(states), [], 0, set()

    def sampler(self, target="simulator", seed=None, **options):
        service = cirq_ionq.Service(remote_host=HOST, api_key="key", **options)
        return service.sampler(target, seed)

    def _post(self, path, options):
        job = options["json"]
        program, shots = job["input"], int(job["shots"])
        if shots > 10_000:
            return 400, {"error": "too many shots"}
        gate = self._native if program["gateset"] == "native" else self._abstract
        # The first qubit is the lowest bit.
        chances = probabilities(program["qubits"], map(gate, program["circuit"])).T.ravel()
        if job["backend"] != "simulator":
            frequencies = self._rng.multinomial(shots, chances) / shots
            mitigation = job.get("settings", {}).get("error_mitigation", {})
            is_debiased = self.always_mitigates or mitigation.get("debiasing", shots >= 500)
            chances = (chances + frequencies) / 2 if is_debiased else frequencies.round(6)
        result = {str(outcome): chance for outcome, chance in enumerate(chances) if chance > 1e-12}
        name = self._accept(job, shots, result)
        self._waiting.add(name)
        self.most_waiting = max(self.most_waiting, len(self._waiting))
        return 200, {"id": name, "status": "submitted"}

    def _get(self, path, options):
        name, *rest = path.removeprefix("/v0.4/jobs/").split("/")
        if rest:
            self._waiting.discard(name)
            return 200, self._results[int(name)]
        job = self.jobs[int(name)]
        state = self.states.pop(0) if self.states else "completed"
        failure = {"failure": {"error": "an ion was lost"}} if state == "failed" else {}
        known = {key: job[key] for key in ("backend", "metadata")}
        return 200, {"id": name, "status": state, "stats": job["input"], **known, **failure}

    def _put(self, path, options):
        self.cancelled.append(path.split("/")[3])
        return 200, {"id": self.cancelled[-1], "status": "canceled"}

    def _abstract(self, gate):
        name, targets = gate["gate"], gate.get("targets") or [gate["control"], gate["target"]]
        if name in _FIXED:
            return _FIXED[name], targets
        if name in _NAMED:
            return rotation(_NAMED[name][0], np.pi * _NAMED[name][1]), targets
        return rotation(name.removeprefix("r").upper(), gate["rotation"]), targets

    def _native(self, gate):
        turn = 2 * np.pi
        if gate["gate"] == "zz":
            return rotation("ZZ", turn * gate["phase"] * (1 + self.excess)), gate["targets"]
        if gate["gate"] == "ms":
            frame = np.kron(*(rotation("Z", turn * phase) for phase in gate["phases"]))
            core = rotation("XX", turn * gate["angle"] * (1 + self.excess))
            return frame @ core @ frame.conj().T, gate["targets"]
        radians = {"gpi": np.pi, "gpi2": np.pi / 2}[gate["gate"]]
        return pulse(radians, turn * gate["phase"]), [gate["target"]]


class Pasqal(Service):
    """By default its atoms stand in two rows of three, and only neighbours interact."""

    def sampler(self, device=None):
        atoms = cirq_pasqal.TwoDQubit.rect(2, 3)
        device = device or cirq_pasqal.PasqalVirtualDevice(1.1, atoms)
        return cirq_pasqal.PasqalSampler(HOST, "token", device)

    def _post(self, path, options):
        circuit = cirq.read_json(json_text=options["data"])
        shots, qubits = int(options["headers"]["Repetitions"]), sorted(circuit.all_qubits())
        gates = [
            (cirq.unitary(op), list(map(qubits.index, op.qubits)))
            for op in circuit[:-1].all_operations()
        ]
        rows = self._rows(probabilities(len(qubits), gates), shots)
        measured = {op.gate.key: rows[:, list(map(qubits.index, op.qubits))] for op in circuit[-1]}
        return 200, self._accept(circuit, shots, cirq.ResultDict(measurements=measured))

    def _get(self, path, options):
        return 200, cirq.to_json(self._results[int(path.split("/")[-1])])
