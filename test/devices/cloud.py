"""A stand-in for IBM's servers, behind Runtime's own service, backend, session and job classes.

Runtime has no public hook for this, so the stand-in takes the place of its HTTP client.
"""

import json
from functools import wraps
from itertools import pairwise

import numpy as np
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor import version_2_0 as schema
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService, RuntimeJobV2
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

_QUIETER = {"T1": 1e6, "T2": 1e6, "frequency": 1, "readout_length": 1}
# "STOPPED" is a job that its owner cancelled while it ran.
_BILLED = ("COMPLETED", "TIMED_OUT", "STOPPED")


def served(method):
    """Count a call to the service, and let the cloud's ``fault`` strike before it is answered."""

    @wraps(method)
    def call(self, *arguments, **options):
        self.calls.append(method.__name__)
        self.fault(method.__name__, options.get("job_id"))
        return method(self, *arguments, **options)

    return call


class Cloud:
    """Runs jobs without noise.

    ``state`` is the status that new jobs get, ``fault`` may raise at any call, ``dead`` lists the
    qubits whose couplers are out of order, and ``quiet`` makes the calibration as good as the runs.
    ``gate_error`` replaces that of every coupler, ``down`` lists the qubits that are not
    operational, and ``forgotten`` the jobs that the service denies.
    """

    def __init__(self, device, quiet=False):
        self.device, self.quiet = device, quiet
        self.state = "COMPLETED"
        self.capacity = np.inf
        self.jobs, self.calls, self.dead = {}, [], set()
        self.expired_sessions, self.forgotten, self.down = set(), set(), set()
        self.gate_error = None
        self.fault = lambda call, job_id: None

    @property
    def waits(self):
        """How often a result was awaited after a submission."""
        steps = [call for call in self.calls if call in ("program_run", "job_results")]
        return sum(pair == ("program_run", "job_results") for pair in pairwise(steps))

    def executions(self, job_id):
        program = self.program(job_id)
        return program.shots * sum(item.size() for item in program.items)

    def payload(self, job_id):
        return len(json.dumps(self.jobs[job_id]["params"]))

    def parameter_sets(self, job_id):
        return sum(item.size() for item in self.program(job_id).items)

    @property
    def billed(self):
        done = (job for job, one in self.jobs.items() if one["status"] in _BILLED)
        return sum(map(self.executions, done))

    def backend(self):
        """What a new process would get from its own service."""
        return _Service(self).device

    def backend_properties(self, name, **options):
        properties = _as_json(self.device.properties())
        for qubit in properties["qubits"] if self.quiet else ():
            for figure in qubit:
                figure["value"] *= _QUIETER.get(figure["name"], 0)
        for gate in properties["gates"]:
            for figure in (one for one in gate["parameters"] if one["name"] == "gate_error"):
                is_dead = len(gate["qubits"]) == 2 and self.dead & set(gate["qubits"])
                figure["value"] = 1 if is_dead else figure["value"] * (not self.quiet)
                if self.gate_error and len(gate["qubits"]) == 2:
                    figure["value"] = self.gate_error
        for qubit in map(properties["qubits"].__getitem__, self.down):
            qubit.append(qubit[0] | {"name": "operational", "unit": "", "value": 0})
        return properties

    @served
    def backend_configuration(self, name, **options):
        return _as_json(self.device.configuration())

    def backend_status(self, name):
        return self.device.status().to_dict() | {"status_msg": "active"}

    def create_session(self, backend, instance, max_time, mode):
        return {"id": mode}

    def close_session(self, session_id):
        pass

    @served
    def program_run(self, *, params, session_id, backend_name, **options):
        if session_id in self.expired_sessions:
            raise ConnectionError("The session has been closed.")
        if len(self.jobs) >= self.capacity:
            raise ConnectionError("The service is full.")
        job_id = f"job-{len(self.jobs)}"
        self.jobs[job_id] = {"params": params, "session": session_id, "status": self.state}
        self.jobs[job_id]["private"] = options.get("private")
        return {"id": job_id, "backend": backend_name}

    @served
    def job_get(self, job_id, **options):
        if job_id in self.forgotten or job_id not in self.jobs:
            raise RequestsApiError("There is no such job.", status_code=404)
        state = {"status": self.jobs[job_id]["status"], "reason": "The fridge is warm."}
        if state["status"] == "TIMED_OUT":
            state = {"status": "CANCELLED", "reason": "Ran too long.", "reason_code": 1305}
        elif state["status"] == "STOPPED":
            state = {"status": "CANCELLED"}
        return {"id": job_id, "state": state, "private": self.jobs[job_id].get("private")}

    @served
    def job_metadata(self, job_id):
        seconds = 5 * (self.jobs[job_id]["status"] in _BILLED)
        return {"usage": {"qpu_charge_time_seconds": seconds, "status": "complete"}}

    def job_cancel(self, job_id):
        self.jobs[job_id]["status"] = "CANCELLED"

    def program(self, job_id):
        model = schema.ParamsModel.model_validate(self.jobs[job_id]["params"])
        return QUANTUM_PROGRAM_PARAMS_CONVERTERS["v2.0"].decoder(model)[0]

    @served
    def job_results(self, job_id):
        if self.jobs[job_id]["status"] != "COMPLETED" or self.jobs[job_id].get("is_gone"):
            return ""
        self.jobs[job_id]["is_gone"] = self.jobs[job_id].get("private")
        program, sent = self.program(job_id), self.jobs[job_id]["params"]["quantum_program"]
        pubs = [(_without_waits(item.circuit), item.circuit_arguments) for item in program.items]
        sampler = AerSampler(seed=10**7 * list(self.jobs).index(job_id))
        data = [
            {"results": {name: _tensor(bits) for name, bits in result.data.items()}, "metadata": {}}
            for result in sampler.run(pubs, shots=program.shots).result()
        ]
        echoed = {name: sent[name] for name in ("passthrough_data", "semantic_role")}
        answer = {"schema_version": "v2.0", "data": data, "metadata": {"chunk_timing": []}}
        return json.dumps(answer | echoed)


def _as_json(model):
    def plain(value):
        return [value.real, value.imag] if isinstance(value, complex) else value.isoformat()

    return json.loads(json.dumps(model.to_dict(), default=plain))


def _without_waits(circuit):
    circuit = circuit.copy()
    circuit.data = [item for item in circuit.data if item.name not in ("delay", "barrier")]
    return circuit


def _tensor(bits):
    tensor = CompressedTensorModel.from_numpy(bits.to_bool_array(order="little"))
    return tensor.model_dump(mode="json")


class _Service(QiskitRuntimeService):
    channel = "ibm_quantum_platform"

    def __init__(self, cloud):
        self.cloud = cloud
        self._api_clients, self._active_api_client = {None: cloud}, cloud
        self.device = IBMBackend(cloud.device.configuration(), self, cloud)

    def _get_api_client(self, instance=None):
        return self.cloud

    def _check_instance_usage(self):
        pass

    def backend(self, name):
        return self.device

    def _decode_job(self, reply):
        return RuntimeJobV2(
            self.device, self.cloud, reply["id"], "executor", self, private=reply["private"]
        )
