"""List what programs can rely on, as lines of text. A later release must have all of the lines.

Only public names are imported here, so that this also runs against an earlier release.
"""

import dataclasses
import importlib
import inspect
import re
import typing

import typer
from prometheus_client.parser import text_string_to_metric_families
from typing_extensions import is_typeddict

from tests.service.calls import Stream, noise, ok, train, two_classes, with_stripes

MODULES = (
    "daswatch",
    "mvlsw",
    "mvlsw.diagnostics",
    "mvlsw.pipeline",
    "mvlsw.simulate",
    "mvlsw.spectrum",
    "mvlsw.wavelets",
)
NEEDED = " is needed"  # ends a line that a later release may lose, and must not gain


def python_names():
    for name in MODULES:
        module = importlib.import_module(name)
        for member in module.__all__:
            yield from _described(f"{name}.{member}", getattr(module, member), depth=2)


def _described(path, value, depth):
    yield path
    if inspect.isclass(value):
        yield from (f"{path} is a {base.__name__}" for base in value.__mro__ if _builtin(base))
        if inspect.isfunction(value.__init__):
            yield from _arguments(path, value)
        yield from _members(path, value, depth)
    elif callable(value):
        yield from _arguments(path, value)
        yield from _result(f"{path}()", _hints(value).get("return"), depth)


def _builtin(kind):
    return kind.__module__ == "builtins"


def _hints(value):
    try:
        return typing.get_type_hints(value)
    except NameError:  # a name that is imported for type checkers only
        return {}


def _arguments(path, function):
    yield f"{path}()"
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        line = f"{path}({argument.name})"
        yield line
        if argument.kind is argument.POSITIONAL_OR_KEYWORD:
            yield f"{line} is argument {place}"
        if argument.default is argument.empty and "VAR" not in argument.kind.name:
            yield line + NEEDED
        elif isinstance(argument.default, str | int | float):
            yield f"{line} defaults to {argument.default!r}"


def _members(path, kind, depth):
    hints = _hints(kind)
    for name, hint in hints.items():
        if not name.startswith("_"):
            yield f"{path}.{name}"
            yield from _result(f"{path}.{name}", hint, depth)
    for name, member in inspect.getmembers(kind):
        inherited = any(hasattr(base, name) for base in kind.__mro__ if _builtin(base))
        if not (name.startswith("_") or inherited or name in hints):
            yield from _described(f"{path}.{name}", member, depth)


def _result(path, hint, depth):
    """The members of the records of ours that a type hint names."""
    for part in typing.get_args(hint):
        yield from _result(path, part, depth)
    ours = inspect.isclass(hint) and hint.__module__.startswith(("mvlsw", "daswatch"))
    is_record = dataclasses.is_dataclass(hint) or is_typeddict(hint)
    if ours and depth and (is_record or issubclass(hint, tuple) or depth > 1):
        yield from _members(path, hint, depth - 1)


def flags_and_variables():
    from daswatch.cli import app
    from daswatch.settings import Settings

    yield from (f"DASWATCH_{name.upper()}" for name in Settings.model_fields)
    main = typer.main.get_command(app)
    for name, command in {"": main, **main.commands}.items():
        path = f"daswatch {name}".strip()
        yield path
        for parameter in command.params:
            flags = [f for f in (*parameter.opts, *parameter.secondary_opts) if f.startswith("-")]
            for flag in flags or ["<argument>"]:
                yield f"{path} {flag}"
                if parameter.required:
                    yield f"{path} {flag}{NEEDED}"
            if parameter.envvar:
                yield f"{path} reads {parameter.envvar}"


def routes(http):
    """Each route with its parameters, the types of body that it takes, and their members."""
    document = ok(http.get("/openapi.json"))

    def members(schema, path, depth=4):
        if "$ref" in schema:
            schema = document["components"]["schemas"].get(schema["$ref"].rpartition("/")[2], {})
        for choice in (*schema.get("anyOf", ()), *filter(None, [schema.get("items")])):
            yield from members(choice, path, depth)
        yield from (f"{path} may be {value}" for value in schema.get("enum", ()))
        for name, member in schema.get("properties", {}).items() if depth else ():
            yield f"{path}.{name}"
            yield from members(member, f"{path}.{name}", depth - 1)

    for template, operations in document["paths"].items():
        for method, operation in operations.items():
            path = f"{method.upper()} {template}"
            yield from (path, f"{path} is operation {operation['operationId']}")
            for parameter in operation.get("parameters", ()):
                line = f"{path} {parameter['in']} {parameter['name']}"
                yield from (line, line + NEEDED) if parameter.get("required") else (line,)
            for kind, body in operation.get("requestBody", {}).get("content", {}).items():
                yield f"{path} takes {kind}"
                yield from members(body.get("schema", {}), f"{path} takes {kind}")


def answers_and_metrics(http, name):
    """Use every route that answers in JSON, and list the members of the answers."""
    x, labels = two_classes(800)
    train(http, name, x, labels, levels=1)
    settings = {"model": name, "model_channels": [0, 7, 15], "geometry": {"spacing": 2}}
    stream = Stream(http, name, 16, warmup=512, start_time_ns=10**18, **settings)
    samples = with_stripes(noise(2000, 16), [1200], length=200)
    samples[600:603] = float("nan")
    stream.send(samples).flush()
    label = {"label": "normal", "start_sample": 0, "stop_sample": 100}
    body = {"json": {"samples": x[:256].tolist()}}
    [stripe] = stream.events(kind="stripe")
    responses = {
        "POST labels": http.post(f"{stream.path}/labels", json=label),
        "GET stream": http.get(stream.path),
        "GET streams": http.get("/v1/streams"),
        "PATCH stream": http.patch(stream.path, json={"sensitivity": 0.6}),
        "POST frames": stream.post(samples[:10], first_sample=2000),
        "POST flush": http.post(f"{stream.path}/flush"),
        "POST reset": http.post(f"{stream.path}/reset"),
        "GET events": http.get("/v1/events", params={"stream": name}),
        "GET event": http.get(f"/v1/events/{stripe['id']}"),
        "GET model": http.get(f"/v1/models/{name}"),
        "POST classify": http.post(f"/v1/models/{name}/classify", **body),
        "GET readyz": http.get("/readyz"),
        "GET healthz": http.get("/healthz"),
        "a problem": http.get(f"{stream.path}/probabilities?zone=none"),
    }
    for part in ("probabilities", "waterfall", "labels", "dead-letters"):
        responses[f"GET {part}"] = stream.get(part)
    responses["GET samples"] = stream.get("samples", start=595, stop=605)
    for part in ("impute", "diagnose", "spectrum"):
        responses[f"POST {part}"] = http.post(f"/v1/{part}?sample_rate=100", **body)
    for route, response in responses.items():
        assert response.is_success or route == "a problem", response.text
        yield f"{route} answers {response.status_code}"
        answer = response.json()
        if route == "GET streams":  # other tests' streams come and go
            answer["streams"] = [s for s in answer["streams"] if s["id"] == name]
        yield from _paths(answer, f"{route} answers ")
    columns = http.get("/v1/events", params={"stream": name, "format": "csv"}).text.split()[0]
    yield from (f"events.csv column {i} is {c}" for i, c in enumerate(columns.split(",")))
    for family in text_string_to_metric_families(http.get("/metrics").text):
        for sample in family.samples:
            if sample.labels.get("stream", name) == name:
                yield f"metric {sample.name}{{{','.join(sorted(sample.labels))}}}"


def _paths(value, path):
    for item in value if isinstance(value, list) else ():
        yield from _paths(item, path)
    for key, item in value.items() if isinstance(value, dict) else ():
        yield f"{path}.{key}"
        yield from _paths(item, f"{path}.{key}")


def alerts(root):
    rules = (root / "docker" / "prometheus" / "alerts.yml").read_text()
    return [f"alert {name}" for name in re.findall(r"alert: (\w+)", rules)]


def owner_of(demand):
    """The line of the function, command or route that a line ending in NEEDED belongs to."""
    line = demand.removesuffix(NEEDED)
    if line.endswith(")"):
        return line[: line.rindex("(")] + "()"
    return " ".join(line.split()[:2])
