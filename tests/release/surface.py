"""What programs may rely on, as named facts.

A fact's key begins with the name that a user knows it by, such as `model.actor_ttl` or
`replay --out`. `python -m tests.release.surface` prints the facts whose names the user docs show.
A release's are stored beside this file, and never rewritten.
"""

import hashlib
import inspect
import json
import re
import tempfile
from enum import Enum
from pathlib import Path

import msgspec
import numpy as np
import typer
from typer.testing import CliRunner

import ommhp
from ommhp import UsageError
from ommhp.cli import build_app
from ommhp.config import Config
from ommhp.config.reading.reader import read_setting
from ommhp.simulation.process import simulate
from ommhp.simulation.scenarios import shop
from tests.release.manual import ROOT, Manual
from tools.reference import metrics


def commands():
    for name, command in typer.main.get_command(build_app()).commands.items():
        yield f"{name} requires", sum(parameter.required for parameter in command.params)
        for parameter in command.params:
            flags = [*parameter.opts, *parameter.secondary_opts]
            for flag in flags if parameter.param_type_name == "option" else ():
                yield f"{name} {flag} defaults to", str(parameter.default)
                yield f"{name} {flag} is a switch", parameter.is_flag
            for choice in type(parameter.default) if isinstance(parameter.default, Enum) else ():
                yield f"{name}:{choice.value}", True


def config_defaults():
    for key, schema in _settings(_schema("config")):
        yield key, schema["default"]


def is_taken(key, value):
    for name in reversed(key.split(".")):
        value = {name: value}
    try:
        read_setting(value, Config)
    except UsageError:
        return False
    return True


def config_values():
    """For each key, its words, its bounds and a value of each other form that it takes."""
    samples = {"string": "a", "boolean": "true", "null": None, "number": "0.75", "integer": "2"}
    for key, schema in _settings(_schema("config")):
        values = []
        for form in schema.get("anyOf", ()):
            values += form.get("enum", [])
            values += [str(form[bound]) for bound in ("minimum", "maximum") if bound in form]
            match form:
                case {"$ref": "#/$defs/duration"}:
                    values.append("10m")
                case {"type": "array"}:
                    values.append(["1", "2"])
                case {"type": ["string", *_]}:
                    values += [samples["string"], "1GiB"]
                case {"type": str(kind)} if kind != "string":
                    values.append(samples[kind])
        yield key, [own for own in values or [{}] if is_taken(key, own)]


def messages():
    for name, schema in _schema("message")["$defs"].items():
        for field, form in schema["properties"].items():
            yield f"{name}.{field}", {k: v for k, v in form.items() if k != "description"}
        for field in schema["required"]:
            yield f"{name}.{field} is always there", True


def metric_names():
    for name, kind, _ in metrics.tables()["metrics"][1:]:
        yield name.strip("`"), kind


def estimator():
    events = simulate(shop(), seed=0)
    table = events.actor[:4000], events.type[:4000], events.time[:4000]
    model = ommhp.HawkesMixture(2, delta="5m", timescales=["1m"]).fit(table)
    for name, parameter in inspect.signature(ommhp.HawkesMixture).parameters.items():
        yield f"HawkesMixture({name}=)", repr(parameter.default)
    yield "UsageError is a ValueError", issubclass(ommhp.UsageError, ValueError)
    ids = [message.actor for message in model.messages_ if hasattr(message, "actor")]
    calls = {"predict": ids, "predict_proba": ids, "score": table, "forecast": ids[0]}
    for name in ("fit", "partial_fit", *calls):
        parameters = inspect.signature(getattr(model, name)).parameters.values()
        yield f"{name}() requires", sum(own.default is own.empty for own in parameters)
    for name, argument in calls.items():
        yield from _shape(f"{name}()", getattr(model, name)(argument))
    for name, member in vars(ommhp.HawkesMixture).items():
        if isinstance(member, property) and not name.startswith("_"):
            yield from _shape(name, getattr(model, name))


def result_files():
    with tempfile.TemporaryDirectory() as temporary:
        folder, app = Path(temporary), build_app()
        events, config = folder / "events.csv", folder / "config.yaml"
        for words in (
            ["simulate", "paper-2", "--out", folder],
            ["replay", events, "--config", config, "--out", folder],
        ):
            CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
        for path in sorted(folder.iterdir()):
            yield path.name, True
            if path.suffix == ".csv":
                yield f"{path.name} header", path.read_text().partition("\n")[0]
        for name in ("model.json", "summary.json"):
            for key, value in json.loads((folder / name).read_bytes()).items():
                yield f"{name}:{key}", type(value).__name__


def fixtures():
    for folder in sorted(ROOT.glob("tests/*/fixtures/version-*")):
        for path in sorted(filter(Path.is_file, folder.rglob("*"))):
            digest = hashlib.sha256(path.read_bytes()).hexdigest()
            yield path.relative_to(folder.parent).as_posix(), digest


PARTS = commands, config_defaults, messages, metric_names, estimator, result_files


def name_of(fact):
    """The first word of a fact's key, with the flag if one follows."""
    return re.match(r"\S+( --\S+)?", fact)[0]


def _schema(name):
    return json.loads((ROOT / "schemas" / f"{name}.schema.json").read_bytes())


def _settings(schema, prefix=""):
    for name, inner in schema["properties"].items():
        if "properties" in inner:
            yield from _settings(inner, f"{prefix}{name}.")
        elif "default" in inner:
            yield prefix + name, inner


def _shape(name, value):
    """The types of a result and of its parts, which do not depend on what was learned."""
    if isinstance(value, np.ndarray):
        yield name, f"an array in {value.ndim} dimensions"
    elif isinstance(value, msgspec.Struct):
        for field in value.__struct_fields__:
            yield f"{type(value).__name__}.{field}", True
            if (part := getattr(value, field)) is not None and part is not msgspec.UNSET:
                yield from _shape(f"{type(value).__name__}.{field} holds", part)
    else:
        yield name, "float" if isinstance(value, float) else type(value).__name__
        if isinstance(value, dict) and value:
            yield from _shape(f"{name} keys", next(iter(value)))
            value = list(value.values())
        for item in value if isinstance(value, list) else ():
            yield from _shape(f"{name} items", item)


def as_json(parts):
    """With one fact on each line."""
    texts = []
    for name, facts in parts.items():
        lines = ",\n".join(f"  {json.dumps(key)}: {json.dumps(own)}" for key, own in facts.items())
        texts.append(f' "{name}": {{\n{lines}\n }}')
    return "{\n" + ",\n".join(texts) + "\n}"


if __name__ == "__main__":
    manual = Manual.of_checkout()
    shown = {
        part.__name__: {fact: value for fact, value in part() if manual.shows(name_of(fact))}
        for part in (*PARTS, config_values)
    }
    print(as_json(shown | {"fixtures": dict(fixtures())}))
