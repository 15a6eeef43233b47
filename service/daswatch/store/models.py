"""Trained models, and the queue of jobs that train them."""

import json
import uuid
from dataclasses import dataclass
from typing import Any

from daswatch.errors import Busy, Conflict, NotFound
from daswatch.settings import Settings
from daswatch.store import keys
from daswatch.store.broker import Broker


@dataclass(frozen=True)
class ModelRecord:
    """``status`` and ``error`` tell of the latest job; the rest, of the latest that succeeded."""

    name: str
    status: str
    error: str | None
    version: int | None
    file_id: str | None  # unlike the version, it differs after a deletion too
    description: dict[str, Any]


@dataclass(frozen=True)
class Job:
    name: str
    id: str
    data: bytes
    attempts: int


def _unknown(name: str) -> NotFound:
    return NotFound(f"there is no model {name!r}: train it with PUT /v1/models/{{name}}", "model")


class Models:
    def __init__(self, broker: Broker, settings: Settings) -> None:
        self._broker = broker
        self._settings = settings
        self._claim_ms = int(settings.lease_seconds * 1000)

    def all(self) -> list[ModelRecord]:
        with self._broker.client() as client:
            names = sorted(name.decode() for name in client.smembers(keys.MODELS))
        return [record for record in map(self.find, names) if record]

    def find(self, name: str) -> ModelRecord | None:
        fields = ["format", "status", "error", "version", "file_id", "description"]
        with self._broker.client() as client:
            stored, status, error, version, file_id, description = client.hmget(
                keys.model_key(name), fields
            )
        if status is None:
            return None
        keys.check_format(stored, f"model {name!r}")
        return ModelRecord(
            name,
            status.decode(),
            error.decode() or None,
            version and int(version),
            file_id and file_id.decode(),
            json.loads(description or "{}"),
        )

    def get(self, name: str) -> ModelRecord:
        record = self.find(name)
        if record is None:
            raise _unknown(name)
        return record

    def file(self, name: str) -> tuple[bytes, int, str]:
        """The latest version's file, number and file id."""
        with self._broker.client() as client:
            data, version, file_id = client.hmget(
                keys.model_key(name), "file", "version", "file_id"
            )
        if data is None:
            record = self.get(name)
            cause = f"failed to train ({record.error})" if record.error else "is still training"
            raise Conflict(f"model {name!r} {cause}: use it once its status is ready", "model")
        return data, int(version), file_id.decode()

    def delete(self, name: str) -> None:
        script_keys = [keys.model_key(name), keys.MODELS, keys.TRAINING_QUEUE]
        if not self._broker.run("delete_model", script_keys, name):
            raise _unknown(name)

    def submit(self, name: str, job: bytes) -> None:
        models, jobs = self._settings.max_models, self._settings.max_training_jobs
        script_keys = [keys.model_key(name), keys.MODELS, keys.TRAINING_QUEUE]
        answer = self._broker.run(
            "submit_job", script_keys, keys.FORMAT, name, uuid.uuid4().hex, job, models, jobs
        )
        if answer == b"models":
            raise Conflict(
                f"the limit of {models} models is reached: delete one, or raise "
                "DASWATCH_MAX_MODELS",
                "model",
            )
        if answer == b"jobs":
            raise Busy(f"the limit of {jobs} training jobs is reached: try again when one ends")

    def _run_on_job(self, script: str, name: str, *args: object) -> Any:
        return self._broker.run(script, [keys.model_key(name), keys.TRAINING_QUEUE], name, *args)

    def claim(self) -> Job | None:
        """Take the job that has waited longest, for one lease."""
        with self._broker.client() as client:
            first = client.zrange(keys.TRAINING_QUEUE, 0, 0)
        if not first:
            return None
        name = first[0].decode()
        answer = self._run_on_job("claim_job", name, self._claim_ms)
        return Job(name, answer[0].decode(), answer[1], answer[2]) if answer else None

    def extend(self, job: Job) -> bool:
        """Keep a claim. False if the job has been replaced or deleted."""
        return bool(self._run_on_job("extend_job", job.name, job.id, self._claim_ms))

    def hand_back(self, job: Job) -> None:
        self._run_on_job("extend_job", job.name, job.id, 0)

    def finish(self, job: Job, file: bytes, description: dict[str, Any]) -> None:
        self._run_on_job("finish_job", job.name, job.id, "", file, json.dumps(description))

    def fail(self, job: Job, error: str) -> None:
        self._run_on_job("finish_job", job.name, job.id, error)
