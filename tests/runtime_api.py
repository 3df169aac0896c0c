"""IBM's real client classes, over a stand-in for their API client. No socket is opened.

The stand-in reads a fake backend's JSON files, checks each job as the service does, bills its
time, and runs it on ``FastSampler``. ``before`` and ``after`` see every call, and may raise. Its
clock moves only while the package sleeps. A job is queued and then running for ``polls`` looks.
"""

import copy
import json
import zlib
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from ibm_quantum_schemas.common.tensor import CompressedTensorModel
from ibm_quantum_schemas.executor import version_2_0 as schema
from qiskit_ibm_runtime import QiskitRuntimeService, fake_provider
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS
from qiskit_ibm_runtime.utils.validations import validate_isa_circuits

from qiskit_mimo import FastSampler
from tests.helpers import CLOCK
from tests.systems import OLDER_QISKIT

INSTANCE, OTHER_INSTANCE = "crn:v1:stand-in", "crn:v1:other"
JOBS_A_MINUTE, TAGS, INSTRUCTIONS = 5, 8, 26_800_000
COUNTED_AS = {"barrier": 0, "rz": 1, "delay": 1, "sx": 2, "x": 2, "measure": 10, "reset": 17}


@dataclass
class Job:
    id: str
    backend: str
    tags: list
    private: bool
    circuits: list
    seconds: float
    result: str
    executions: int
    parameter_sets: int
    instructions: int
    state: dict = field(default_factory=lambda: {"status": "Completed"})
    session: str | None = None
    polls: int = 0


class Api:
    """Takes the place of ``RuntimeClient``. ``jobs`` is all that was accepted, and so billed."""

    _instance = INSTANCE

    def __init__(self, *fakes, noisy=False, slowdown=1, mocks=False):
        self.files = {}
        for fake in (getattr(fake_provider, name) for name in fakes):
            names = fake.conf_filename, fake.props_filename
            configuration, properties = (
                json.loads(Path(fake.dirname, n).read_text()) for n in names
            )
            self.files[name := configuration["backend_name"]] = configuration, properties
            if mocks:
                name = f"mock_{name.partition('_')[2]}"
                self.files[name] = configuration | {"backend_name": name}, properties
        self.noisy, self.slowdown, self.jobs, self.closed = noisy, slowdown, [], set()
        self.before = self.after = lambda call: None
        self.accepted_at, self.jobs_a_minute = [], JOBS_A_MINUTE
        self.instructions, self.seconds_a_set, self.bills_are_ready = INSTRUCTIONS, 0, True
        self.limit, self.units_a_second, self.states_seconds = None, None, True
        self.polls, self.page, self.most_sets, self.session_wait = 0, 2, None, 0
        self.sessions, self.dry_runs = {}, []
        self.service, self._samplers = _service(self), {}
        self.backends = {name: self.service.backend(name) for name in self.files}
        # Decoding a job builds its backend anew, which takes longer than all the rest.
        self.service._create_backend_obj = lambda name, **_: self.backends[name]

    @property
    def backend(self):
        return next(iter(self.backends.values()))

    def service_in_another_instance(self):
        """A new service of the same account. It has not opened the instance that has the jobs."""
        other = copy.copy(self)
        other._instance, other.jobs = OTHER_INSTANCE, []
        service = _service(other)
        service._create_backend_obj = self.service._create_backend_obj
        service._create_new_cloud_api_client = {INSTANCE: self}.__getitem__
        service._all_instances = [{"crn": OTHER_INSTANCE}, {"crn": INSTANCE}]
        return service

    def _call(self, name, action):
        self.before(name)
        answer = action()
        self.after(name)
        return answer

    def list_backends(self, *_, **__):
        kinds = {True: "mock", False: "quantum"}
        return [{"name": name, "class": kinds[name.startswith("mock_")]} for name in self.files]

    def backend_configuration(self, backend_name, **_):
        return json.loads(json.dumps(self.files[backend_name][0]))

    def backend_properties(self, name, **_):
        return json.loads(json.dumps(self.files[name][1]))

    def backend_status(self, name):
        status = {"backend_name": name, "backend_version": "1.0.0", "pending_jobs": 0}
        return self._call("status", lambda: status | {"operational": True, "status_msg": "active"})

    @property
    def used(self):
        return sum(job.seconds for job in self.jobs)

    def cloud_usage(self):
        def stated():
            unit, rate = ("seconds", 1) if self.states_seconds else ("ru", self.units_a_second)
            found = {
                f"usage_limit_{unit}": self.limit * rate,
                f"usage_consumed_{unit}": self.used * rate,
            }
            return found | {"usage_limit_reached": self.used >= self.limit}

        return self._call("usage", dict if self.limit is None else stated)

    def create_session(self, backend, instance, max_time, mode, **__):
        self.sessions[name := f"{mode}{len(self.sessions)}"] = {
            "mode": mode,
            "backend_name": backend,
        }
        return {"id": name}

    def session_details(self, session_id):
        own, about = (
            [job for job in self.jobs if job.session == session_id],
            self.sessions[session_id],
        )
        wait = self.session_wait * (about["mode"] == "dedicated")
        usage = self._usage(sum(job.seconds + wait for job in own))
        state = {"state": "closed" if session_id in self.closed else "open", "id": session_id}
        return (
            about | state | {"elapsed_time": usage.get("qpu_charge_time_seconds"), "usage": usage}
        )

    def _usage(self, seconds):
        stated = {"qpu_charge_time_seconds": seconds} if self.states_seconds else {}
        return stated | ({"value": seconds * self.units_a_second} if self.units_a_second else {})

    def close_session(self, session_id):
        self.closed.add(session_id)

    def program_run(self, **request):
        return self._call("run", lambda: self._run(**request))

    def job_get(self, job_id, **_):
        def look():
            found = self._record(job := self._find(job_id))
            job.polls = max(job.polls - 1, 0)
            return found

        return self._call("get", look)

    def jobs_get(self, job_tags=None, skip=0, limit=None, **_):
        found = [self._record(job) for job in self.jobs if set(job_tags or ()) <= set(job.tags)]
        page = found[skip:][: min(limit or self.page, self.page)]
        return self._call("list", lambda: {"jobs": page, "count": len(found)})

    def job_metadata(self, job_id):
        usage = self._usage((job := self._find(job_id)).seconds)
        usage["status"] = "completed" if self.bills_are_ready and not job.polls else "pending"
        times = {"finished": "2026-01-01T00:00:00Z"}
        return self._call("bill", lambda: {"usage": usage, "timestamps": times})

    def job_cancel(self, job_id):
        if not (job := self._find(job_id)).polls:
            raise RequestsApiError("it has ended", 409)
        job.state, job.polls, job.seconds, job.result = {"status": "Cancelled"}, 0, 0, ""

    def job_results(self, job_id):
        def read():
            job = self._find(job_id)
            result, job.result = job.result, "" if job.private else job.result
            return result

        return self._call("results", read)

    def _find(self, job_id):
        for job in self.jobs + self.dry_runs:
            if job.id == job_id:
                return job
        raise RequestsApiError("no such job", 404)

    def _record(self, job):
        known = {key: getattr(job, key) for key in ("id", "backend", "tags", "private", "state")}
        if job.polls:
            known["state"] = {"status": "Queued" if job.polls > 1 else "Running"}
        return known | {"program": {"id": "executor"}}

    def _run(self, backend_name, params, job_tags, max_execution_time, private, session_id, **_):
        if session_id in self.closed:
            raise RequestsApiError("the session is closed", 400)
        if len(job_tags or ()) > TAGS:
            raise RequestsApiError("400 Client Error: too many tags", 400)
        if sum(CLOCK.now - then < 60 for then in self.accepted_at) >= self.jobs_a_minute:
            raise RequestsApiError("refused", 429)
        converter, backend = QUANTUM_PROGRAM_PARAMS_CONVERTERS["v2.0"], self.backends[backend_name]
        model = converter.model.model_validate(params)
        program, options = converter.decoder(model)
        circuits = [item.circuit for item in program.items]
        validate_isa_circuits(circuits, backend.target)
        sets, used = sum(item.size() for item in program.items), Counter()
        for item in program.items:
            used.update(dict.fromkeys(item.circuit.qubits, 50 * item.size()))
            for gate in item.circuit.data:
                used.update(dict.fromkeys(gate.qubits, COUNTED_AS.get(gate.name, 5) * item.size()))
        if (instructions := max(used.values())) > self.instructions:
            raise RequestsApiError(f"400 Client Error: {instructions} instructions", 400)
        delay, seconds, items = options.execution.rep_delay or backend.default_rep_delay, 2, []
        for item in program.items:
            backend.check_faulty(item.circuit)
            seconds += item.size() * program.shots * (delay + _duration(item.circuit, backend))
            items.append(self._results(backend, item, program.shots))
        result = schema.QuantumProgramResultModel(
            data=items,
            metadata=schema.MetadataModel(chunk_timing=[]),
            passthrough_data=model.quantum_program.passthrough_data,
            semantic_role=model.quantum_program.semantic_role,
        )
        seconds = seconds * self.slowdown + sets * self.seconds_a_set
        described = backend_name, list(job_tags or ()), private, circuits, seconds
        sizes = sets * program.shots, sets, instructions
        mock = backend_name.startswith("mock_")
        name, own = ("dry", self.dry_runs) if mock else ("job", self.jobs)
        job = Job(f"{name}{len(own)}", *described, result.model_dump_json(), *sizes)
        job.session, job.polls = session_id, self.polls
        left = np.inf if self.limit is None or mock else self.limit - self.used
        own.append(job)
        self.accepted_at.append(CLOCK.now)
        if job.seconds > (limit := min(max_execution_time or 3 * 3600, left)):
            job.seconds, job.result = limit, ""
            job.state = {"status": "Cancelled", "reason": "RAN TOO LONG", "reasonCode": 1305}
        elif sets > (self.most_sets or sets):
            job.seconds, job.result = 2, ""
            job.state = {
                "status": "Failed",
                "reason": "Internal compiler error",
                "reasonCode": 6000,
            }
        return {"id": job.id, "backend": backend_name}

    def _results(self, backend, item, shots):
        """Samples depend on the angles alone, so that a run can be compared with its repeat."""
        values, flips = _twirled(item) if hasattr(item, "samplex") else (item.circuit_arguments, {})
        values = np.zeros((1, 0)) if values is None else values
        seed = zlib.crc32(np.round(values, 9).tobytes())
        sampler = FastSampler(backend if self.noisy else None, seed=seed)
        data = sampler.run([(item.circuit, values)], shots=shots).result()[0].data
        arrays = {name: bits.to_bool_array("little") for name, bits in data.items()} | flips
        if backend.name.startswith("mock_"):
            arrays = {
                k: np.random.default_rng(seed).random(a.shape) < 0.5 for k, a in arrays.items()
            }
        return schema.QuantumProgramResultItemModel(
            results={name: CompressedTensorModel.from_numpy(a) for name, a in arrays.items()},
            metadata=schema.ItemMetadataModel(),
        )


def _duration(circuit, backend):
    """Decoupling's delays only fill waits, and an older Qiskit cannot time them."""
    circuit = circuit.copy()
    circuit.data = [item for item in circuit.data if item.name != "delay" or not OLDER_QISKIT]
    return circuit.estimate_duration(backend.target)


def _twirled(item):
    """The angles of each randomization and parameter set, and the flips of its measurements."""
    number, *shape = item.shape
    item.samplex.finalize()
    each = [
        item.samplex.sample(item.samplex_arguments[index], num_randomizations=number, rng=seed)
        for seed, index in enumerate(np.ndindex(*shape))
    ]
    found = {name: np.stack([own[name] for own in each], 1) for name in each[0]}
    return found.pop("parameter_values").astype(float), found


def _service(api):
    """The real class, without the constructor that would log in."""
    service = QiskitRuntimeService.__new__(QiskitRuntimeService)
    vars(service).update(
        _account=SimpleNamespace(instance=INSTANCE, channel="ibm_quantum_platform"),
        _channel="ibm_quantum_platform",
        _active_api_client=api,
        _api_clients={api._instance: api},
        _default_instance=True,
        _instance_auto=True,
        _saved_instances=[],
        _all_instances=[{"crn": INSTANCE}],
        _backend_configs={},
        _backend_instance_groups=[],
        _backends_info_per_instance={},
    )
    return service
