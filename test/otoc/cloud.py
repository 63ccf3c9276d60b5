"""A stand-in for IBM's servers, behind Runtime's own service, backend, session and job classes.

Runtime has no public hook for this, so the stand-in takes the place of its HTTP client.
"""

import json

import numpy as np
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor import version_2_0 as schema
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService, RuntimeJobV2
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS


class Cloud:
    """Runs jobs without noise. ``state`` is the status that new jobs get."""

    def __init__(self, device):
        self.device = device
        self.state = "COMPLETED"
        self.capacity = np.inf
        self.jobs = {}

    def backend(self):
        """What a new process would get from its own service."""
        return _Service(self).device

    def backend_properties(self, name, **options):
        properties = self.device.properties().to_dict()
        return json.loads(json.dumps(properties, default=lambda date: date.isoformat()))

    def backend_status(self, name):
        return self.device.status().to_dict() | {"status_msg": "active"}

    def create_session(self, backend, instance, max_time, mode):
        return {"id": mode}

    def close_session(self, session_id):
        pass

    def program_run(self, *, params, session_id, backend_name, **options):
        if len(self.jobs) >= self.capacity:
            raise ConnectionError("The service is full.")
        job_id = f"job-{len(self.jobs)}"
        self.jobs[job_id] = {"params": params, "session": session_id, "status": self.state}
        return {"id": job_id, "backend": backend_name}

    def job_get(self, job_id, **options):
        return {"state": {"status": self.jobs[job_id]["status"], "reason": "The fridge is warm."}}

    def job_cancel(self, job_id):
        self.jobs[job_id]["status"] = "CANCELLED"

    def program(self, job_id):
        model = schema.ParamsModel.model_validate(self.jobs[job_id]["params"])
        return QUANTUM_PROGRAM_PARAMS_CONVERTERS["v2.0"].decoder(model)[0]

    def job_results(self, job_id):
        if self.jobs[job_id]["status"] != "COMPLETED":
            return ""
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
        self._api_clients = {None: cloud}
        self.device = IBMBackend(cloud.device.configuration(), self, cloud)

    def _get_api_client(self, instance=None):
        return self.cloud

    def _check_instance_usage(self):
        pass

    def backend(self, name):
        return self.device

    def job(self, job_id):
        return RuntimeJobV2(self.device, self.cloud, job_id, "executor", self)
