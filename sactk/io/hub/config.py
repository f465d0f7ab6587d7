"""A hub's configuration, from its folders hub-config and model-metadata."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

from sactk.errors import SactkError
from sactk.io.parsing.table import as_text

TASKS = Path("hub-config", "tasks.json")
OUTPUT, METADATA = "model-output", "model-metadata"
ISO_DATE = r"\d{4}-\d\d-\d\d"
_TARGET_DATES = ("target_end_date", "target_date")
_UNORDERED = ("nominal", "binary", "compositional")
_MOST_BYTES = 50_000_000


@dataclass(frozen=True)
class Metadata:
    """What a model says of itself. Older hubs have one designation in place of the two flags."""

    is_ensemble: bool
    is_designated: bool | None

    @classmethod
    def of(cls, text: str) -> "Metadata":
        def word(field: str) -> str:
            found = re.search(rf"""(?im)^[ "']*{field}["']? *: *["']?(\w+)""", text)
            return found[1].lower() if found else ""

        def flag(field: str, *designations: str) -> bool | None:
            if stated := word(field):
                return stated in ("true", "yes")
            return older in designations if (older := word("team_model_designation")) else None

        return cls(
            bool(flag("ensemble_of_hub_models", "ensemble")),
            flag("designated_model", "primary", "secondary"),
        )


@dataclass(frozen=True)
class OutputType:
    ids: list[str]  # all that are allowed, in order
    is_required: bool
    minimum: float | None
    maximum: float | None
    is_integer: bool
    samples: Mapping[str, Any]

    @classmethod
    def of(cls, entry: Mapping[str, Any]) -> "OutputType":
        value, samples = entry.get("value") or {}, entry.get("output_type_id_params") or {}
        labels = entry.get("output_type_id") or {}
        ids, required = _allowed(labels)[0], labels.get("required")
        return cls(
            ids=ids,
            # Before version 4 of the schema, it was shown by having required ids, if only NA.
            is_required=bool(entry.get("is_required", samples.get("is_required", required))),
            minimum=value.get("minimum"),
            maximum=value.get("maximum"),
            is_integer=value.get("type") == "integer",
            samples=samples,
        )


@dataclass(frozen=True)
class ModelTask:
    origin: str | None  # the task id that names the round, if one does
    rounds: list[str]
    ids: dict[str, list[str]]  # each task id's allowed values, or none if it must be blank
    required: dict[str, list[str]]
    derived: list[str]  # task ids that follow from the others
    outputs: dict[str, OutputType]
    targets: list[Mapping[str, Any]]  # their metadata
    formats: list[str]  # of its round's files, if the round has its own

    def target_of(self, ids: Mapping[str, str]) -> Mapping[str, Any] | None:
        for target in self.targets:
            keys = target.get("target_keys") or {}
            if not keys and len(self.targets) > 1:
                keys = {"target": target.get("target_id")}
            if all(ids.get(name, value) == value for name, value in keys.items()):
                return target
        return None

    def is_ordered(self, ids: Mapping[str, str]) -> bool:
        return (self.target_of(ids) or {}).get("target_type") not in _UNORDERED


@dataclass(frozen=True)
class Config:
    """A hub's configuration files, read on demand. Without tasks.json it has no tasks."""

    root: Path | None = None

    @classmethod
    def around(cls, path: Path | None) -> "Config":
        """The configuration of the hub at this path, or of the one whose model output holds it."""
        parents = [] if path is None else [path, *path.absolute().parents][:4]
        return cls(next(filter(is_root, parents), None))

    @cached_property
    def _tasks_json(self) -> Mapping[str, Any]:
        return self._json(TASKS.name)

    @cached_property
    def tasks(self) -> list[ModelTask]:
        content = self._tasks_json
        try:
            return [
                _model_task(task, entry, content)
                for entry in (content["rounds"] if content else [])
                for task in entry["model_tasks"]
            ]
        except (KeyError, TypeError, AttributeError) as error:
            raise SactkError(
                f"{self.root}/{TASKS} does not follow the hubverse's schema ({error!r}). Check it "
                "with hubAdmin's validate_config."
            ) from None

    @cached_property
    def admin(self) -> Mapping[str, Any]:
        return self._json("admin.json")

    @cached_property
    def target_data(self) -> Mapping[str, Any]:
        return self._json("target-data.json")

    @property
    def date_column(self) -> list[str]:
        """The name of the target data's date column, if the hub sets one."""
        return [*filter(None, [as_text(self.target_data.get("date_col"))])]

    @cached_property
    def target_dates(self) -> list[str]:
        """The names under which a forecast's target date is sought, the likeliest first."""
        derived = (
            name
            for task in self.tasks
            for name in task.derived
            if task.ids.get(name) and all(re.fullmatch(ISO_DATE, each) for each in task.ids[name])
        )
        names = dict.fromkeys([*self.date_column, *_TARGET_DATES, *derived])
        return [name for name in names if all(name != task.origin for task in self.tasks)]

    def observable_unit(self, dataset: str) -> list[str]:
        """The columns that identify an observation in this set of target data, if the hub says."""
        own = self.target_data.get(dataset)
        unit = (own if isinstance(own, dict) else {}).get("observable_unit")
        unit = unit or self.target_data.get("observable_unit")
        return [*map(as_text, unit)] if isinstance(unit, list) else []

    @property
    def id_type(self) -> str:
        """The type of the column output_type_id in a Parquet file, or "auto" if none is set."""
        return self._tasks_json.get("output_type_id_datatype", "auto")

    @property
    def output_folder(self) -> Path:
        return Path(self.root or "", self.admin.get("model_output_dir") or OUTPUT)

    @cached_property
    def models(self) -> dict[str, Metadata]:
        files = self.root.glob(f"{METADATA}/*.y*ml") if self.root else []
        return {
            path.stem: Metadata.of(_bytes(path).decode("utf-8-sig", "replace")) for path in files
        }

    @cached_property
    def ensembles(self) -> set[str]:
        """The models that combine the hub's own, by their metadata or by admin.json."""
        listed = self.admin.get("hub_models")
        return {name for name, metadata in self.models.items() if metadata.is_ensemble} | {
            f"{each.get('team_abbr')}-{each.get('model_abbr')}"
            for each in (listed if isinstance(listed, list) else [])
            if isinstance(each, dict) and each.get("model_type") == "ensemble"
        }

    def spellings(self, name: str) -> list[str]:
        return list(dict.fromkeys(text for task in self.tasks for text in task.ids.get(name, [])))

    def values_of(self, name: str) -> list[Any]:
        """The allowed values of a task id or of output_type_id, with their JSON types."""
        rounds, values = self._tasks_json["rounds"], []
        for task in (task for entry in rounds for task in entry["model_tasks"]):
            for entry in (task["task_ids"], *task["output_type"].values()):
                values += [*chain(*filter(None, (entry.get(name) or {}).values()))]
                if name == "output_type_id" and "output_type_id_params" in entry:
                    values.append(
                        1 if entry["output_type_id_params"].get("type") == "integer" else ""
                    )
        return [value for value in values if value not in (None, "NA")]

    def in_round(self, round_id: str) -> list[ModelTask]:
        return [task for task in self.tasks if round_id in task.rounds]

    def describing(self, ids: Mapping[str, str], round_id: str) -> list[ModelTask]:
        """The model tasks about this target, with those of this round first."""
        tasks = [task for task in self.tasks if task.target_of(ids) is not None]
        return sorted(tasks, key=lambda task: round_id not in task.rounds)

    @cached_property
    def target_keys(self) -> list[str]:
        targets = (target for task in self.tasks for target in task.targets)
        return list({name: 0 for target in targets for name in target.get("target_keys") or {}})

    def _json(self, name: str) -> Mapping[str, Any]:
        if self.root is None or not (path := self.root / TASKS.with_name(name)).is_file():
            return {}
        try:
            content = json.loads(_bytes(path))
        except (ValueError, RecursionError) as error:
            raise SactkError(f"{path} is not valid JSON ({error}). Correct it.") from None
        return content if isinstance(content, dict) else {}


def is_root(folder: Path) -> bool:
    try:
        return (folder / TASKS).is_file() or (folder / OUTPUT).is_dir()
    except (OSError, ValueError):
        return False


def _bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > _MOST_BYTES:
            raise SactkError(f"{path} has over {_MOST_BYTES:,} bytes, the limit. Shorten it.")
        return path.read_bytes()
    except OSError as error:
        raise SactkError(f"Cannot read {path}: {error.strerror}.") from None


def _allowed(entry: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    """All the allowed values of an entry of tasks.json, and the required ones."""
    required, optional = (
        [text for value in entry.get(part) or [] if (text := as_text(value)) not in ("", "NA")]
        for part in ("required", "optional")
    )
    return list(dict.fromkeys(required + optional)), required


def _model_task(
    task: Mapping[str, Any], entry: Mapping[str, Any], content: Mapping[str, Any]
) -> ModelTask:
    ids = {name: _allowed(values or {}) for name, values in task["task_ids"].items()}
    origin = entry["round_id"] if entry.get("round_id_from_variable") else None
    allowed = {name: values for name, (values, _) in ids.items()}
    only_named: list[Any] = [
        {"target_keys": {"target": name}} for name in allowed.get("target", [])
    ]
    usually_derived = [name for name in _TARGET_DATES if name in ids and "horizon" in ids]
    return ModelTask(
        origin=origin,
        rounds=allowed[origin] if origin else [as_text(entry["round_id"])],
        ids=allowed,
        required={name: values for name, (_, values) in ids.items() if values},
        derived=entry.get("derived_task_ids") or content.get("derived_task_ids") or usually_derived,
        outputs={name: OutputType.of(schema) for name, schema in task["output_type"].items()},
        targets=task.get("target_metadata") or only_named or [{}],
        formats=entry.get("file_format") or [],
    )
