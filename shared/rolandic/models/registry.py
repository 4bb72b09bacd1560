"""Versions of models in MLflow, each with its settings, scores and the hashes of its data."""

import contextlib
import hashlib
import logging
import os
import re
import sqlite3
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import msgspec
from filelock import FileLock

from rolandic.errors import HubError, ModelError, listing
from rolandic.models.model import MODEL_FORMAT, Model
from rolandic.models.relocation import EXPERIMENT, artifacts_uri, relocate
from rolandic.names import CHAMPION, require_name

# MLflow reads these as it is imported.
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
# By default it would wait minutes for a server that is down.
os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "1")
os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "20")

import mlflow
from mlflow.entities import Metric, Param
from mlflow.entities.model_registry import ModelVersion
from mlflow.exceptions import MlflowException
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from rolandic.models.upgrading import upgrade

URL_VARIABLE = "ROLANDIC_MLFLOW_URL"

_FILE = "model.msgpack"
_SHA256_TAG = "rolandic.sha256"
_KIND_TAG = "rolandic.kind"

logging.getLogger("mlflow").setLevel(logging.WARNING)
logging.getLogger("alembic").setLevel(logging.WARNING)


@dataclass(frozen=True)
class Provenance:
    """Where a model came from, and how good it is."""

    parameters: Mapping[str, object]
    scores: Mapping[str, float]
    data: list[dict[str, str | None]]
    """For each training recording: ``name``, ``file_sha256`` and ``signal_sha256``."""
    tags: Mapping[str, str] = field(default_factory=dict)
    figures: Mapping[str, bytes] = field(default_factory=dict)
    """PNG files by name."""


@dataclass(frozen=True)
class Entry:
    """One registered version."""

    name: str
    version: int
    kind: str
    aliases: list[str]
    parameters: dict[str, str]
    scores: dict[str, float]
    tags: dict[str, str]


@cache
def _code_sha256() -> str:
    """Of the library's source, which tells apart what a version number does not."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class Registry:
    """The MLflow server that the settings name, or else a store in ``folder``, used directly."""

    def __init__(self, folder: Path) -> None:
        folder = folder.resolve()
        folder.mkdir(parents=True, exist_ok=True)
        server = os.environ.get(URL_VARIABLE)
        artifacts = None if server else artifacts_uri(folder)
        self._database = None if server else (folder / "mlflow.db").as_posix()
        self.uri = server or f"sqlite:///{self._database}"
        # Two commands that both found the database empty would both create its tables.
        self._lock = FileLock(folder / "write.lock")
        with self._lock:
            if self._database:
                upgrade(Path(self._database))
            self._client = mlflow.MlflowClient(self.uri, self.uri)
            try:
                experiment = self._client.get_experiment_by_name(EXPERIMENT)
            except MlflowException as error:
                raise HubError(
                    f"MLflow at {self.uri} does not answer ({error.error_code}).",
                    f"Start it, or correct {URL_VARIABLE}.",
                ) from error
            if experiment and artifacts and experiment.artifact_location != artifacts:
                relocate(str(self._database), artifacts)
            self._experiment: str = (
                experiment.experiment_id
                if experiment
                else self._client.create_experiment(EXPERIMENT, artifacts)
            )

    def register(
        self, name: str, model: Model, provenance: Provenance, alias: str | None = None
    ) -> Model:
        """Store ``model`` as the next version of ``name``, and return it with that version."""
        packed = MODEL_FORMAT.pack(model)
        version = self.store(
            name, "classifier", packed, "rolandic.models.pyfunc", provenance, alias
        )
        return msgspec.structs.replace(model, name=name, version=version)

    def load(self, reference: str) -> Model:
        """The model ``NAME`` (its latest version), ``NAME:VERSION`` or ``NAME@ALIAS``."""
        name, version, packed = self.fetch(reference, "classifier")
        return msgspec.structs.replace(MODEL_FORMAT.unpack(packed), name=name, version=version)

    def store(
        self,
        name: str,
        kind: str,
        packed: bytes,
        loader: str,
        origin: Provenance,
        alias: str | None = None,
    ) -> int:
        """Log a run and register its model, which the module ``loader`` opens for pyfunc.

        Without an ``alias``, a name's first version becomes its champion.
        """
        require_name(name, "model")
        hashes = {
            f"data.{index}.{key}": value
            for index, recording in enumerate(origin.data)
            for key, value in recording.items()
            if value is not None
        }
        tags = {
            **origin.tags,
            **hashes,
            "rolandic.version": metadata.version("rolandic"),
            "rolandic.code_sha256": _code_sha256(),
            _KIND_TAG: kind,
            _SHA256_TAG: hashlib.sha256(packed).hexdigest(),
        }
        with self._lock:
            known = self._versions(name)
            if known and (other := known[-1].tags.get(_KIND_TAG)) != kind:
                raise ModelError(f"{name!r} is the name of a {other}.", "Choose another name.")
            run = self._client.create_run(self._experiment, tags=tags, run_name=name).info
            self._client.log_batch(
                run.run_id,
                [Metric(key, value, run.start_time, 0) for key, value in origin.scores.items()],
                [Param(key, str(value)) for key, value in origin.parameters.items()],
            )
            self._log_model(run.run_id, packed, loader, origin.figures)
            self._client.set_terminated(run.run_id)
            if not self._client.search_registered_models(f"name = '{name}'"):
                self._client.create_registered_model(name)
            source = f"{run.artifact_uri}/model"
            version = int(self._client.create_model_version(name, source, run.run_id, tags).version)
            if alias or not known:
                self.set_alias(name, alias or CHAMPION, version)
            return version

    def fetch(self, reference: str, kind: str) -> tuple[str, int, bytes]:
        """A version's name, number and bytes, checked against the hash taken when it was stored."""
        found = self._find(reference)
        title = f"Version {found.version} of the model {found.name!r}"
        if (other := found.tags.get(_KIND_TAG, "model of another program")) != kind:
            raise ModelError(f"{title} is a {other}.", f"Name a {kind}: see `rolandic models`.")
        with tempfile.TemporaryDirectory() as folder:
            try:
                path = self._client.download_artifacts(
                    str(found.run_id), f"model/data/{_FILE}", folder
                )
                packed = Path(path).read_bytes()
            except (OSError, MlflowException):
                # If it is MLflow that has gone, and not the file, this raises.
                self._versions(found.name)
                packed = b""
        if hashlib.sha256(packed).hexdigest() != found.tags.get(_SHA256_TAG):
            raise ModelError(
                f"{title} is damaged: its file is missing or has changed since training.",
                "Use another version, or train it again.",
            )
        return found.name, int(found.version), packed

    def aliases(self) -> dict[str, dict[str, int]]:
        """For each model's name, the version of each of its aliases."""
        found: dict[str, dict[str, int]] = {}
        token = None
        while token != "":
            page = self._client.search_registered_models(max_results=1000, page_token=token)
            found |= {m.name: {alias: int(n) for alias, n in m.aliases.items()} for m in page}
            token = page.token or ""
        return found

    def set_alias(self, name: str, alias: str, version: int | None) -> None:
        """A model or version that has been deleted meanwhile needs none."""
        try:
            if version is None:
                self._client.delete_registered_model_alias(name, alias)
            else:
                self._client.set_registered_model_alias(name, alias, str(version))
        except MlflowException as error:
            if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                raise

    def erase(self, references: list[str]) -> None:
        """Remove versions with their runs and files. A server keeps the runs' rows until its gc."""
        with self._lock:
            for found in [self._find(reference) for reference in references]:
                if found.run_id:
                    uri = self._client.get_run(found.run_id).info.artifact_uri
                    files: Any = get_artifact_repository(uri, tracking_uri=self.uri)
                    files.delete_artifacts()
                    self._client.delete_run(found.run_id)
                if len(self._versions(found.name)) > 1:
                    self._client.delete_model_version(found.name, found.version)
                else:
                    self._client.delete_registered_model(found.name)
                if found.run_id and self._database:
                    self._client._tracking_client.store._hard_delete_run(found.run_id)
            if self._database:
                with contextlib.closing(sqlite3.connect(self._database, timeout=30)) as connection:
                    connection.execute("VACUUM")

    def has(self, name: str) -> bool:
        return bool(self._versions(name))

    def names(self) -> list[str]:
        return sorted(self.aliases())

    def entries(self, name: str) -> list[Entry]:
        """The versions of ``name``, oldest first."""
        aliases = self._client.get_registered_model(name).aliases
        entries = []
        for found in self._versions(name):
            run = self._client.get_run(found.run_id).data if found.run_id else None
            entries.append(
                Entry(
                    name,
                    int(found.version),
                    found.tags.get(_KIND_TAG, ""),
                    [alias for alias, to in aliases.items() if int(to) == int(found.version)],
                    dict(run.params) if run else {},
                    dict(run.metrics) if run else {},
                    dict(found.tags),
                )
            )
        return entries

    def _log_model(
        self, run_id: str, packed: bytes, loader: str, figures: Mapping[str, bytes]
    ) -> None:
        with tempfile.TemporaryDirectory() as folder:
            data, saved = Path(folder, _FILE), Path(folder, "model")
            data.write_bytes(packed)
            # Listing them spares MLflow a slow search in a subprocess.
            requirements = [f"{p}=={metadata.version(p)}" for p in ("msgspec", "numpy", "scipy")]
            mlflow.pyfunc.save_model(
                str(saved), loader_module=loader, data_path=str(data), pip_requirements=requirements
            )
            self._client.log_artifacts(run_id, str(saved), "model")
            for name, png in figures.items():
                (path := Path(folder, name)).write_bytes(png)
                self._client.log_artifact(run_id, str(path), "figures")

    def _versions(self, name: str) -> list[ModelVersion]:
        query = f"name = '{require_name(name, 'model')}'"
        return sorted(self._client.search_model_versions(query), key=lambda v: int(v.version))

    def _find(self, reference: str) -> ModelVersion:
        name, *selector = re.split(r"([:@])", reference, maxsplit=1)
        versions = self._versions(name)
        if not versions:
            names = self.names()
            raise ModelError(
                f"There is no model {name!r} in this home.",
                f"Use one of {listing(names)}." if names else "Make one with `rolandic train`.",
            )
        if not selector:
            return versions[-1]
        aliases: dict[str, Any] = self._client.get_registered_model(name).aliases
        number = aliases.get(selector[1]) if selector[0] == "@" else selector[1]
        for found in versions:
            if str(found.version) == str(number):
                return found
        choices = [f"{name}:{found.version}" for found in reversed(versions)]
        raise ModelError(
            f"There is no model {reference!r}.",
            f"Use one of {listing([*(f'{name}@{alias}' for alias in aliases), *choices])}.",
        )
