"""``daswatch train``: learn a classifier from labelled files, here or on the service."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daswatch.cli import options
from daswatch.cli.arguments import check_outputs, parse_channels, parse_zones
from mvlsw import InputError

if TYPE_CHECKING:
    from daswatch.formats import ReadOptions


def _option(panel: str, flag: str, metavar: str | None, text: str) -> Any:
    return typer.Option(*flag.split(), help=text, metavar=metavar, rich_help_panel=panel)


_LABELS, _MODEL, _RESULT = "Labels", "The model", "Result"


@options.reads_files
def command(
    files: Annotated[
        list[Path] | None,
        typer.Argument(help="Recordings, or an .npz of signals and labels.", show_default=False),
    ] = None,
    labels: Annotated[
        list[Path] | None,
        _option(
            _LABELS,
            "--labels",
            "FILE",
            "One for each recording: a label a sample or one for all (CSV or .npy), "
            "or rows of start,stop,label and optionally first_channel,last_channel.",
        ),
    ] = None,
    rest: Annotated[
        str | None, _option(_LABELS, "--rest", "LABEL", "The label of samples in no range.")
    ] = None,
    stream: Annotated[
        str | None, _option(_LABELS, "--stream", "ID", "Use a stream's labels instead of files.")
    ] = None,
    method: Annotated[
        str,
        _option(
            _MODEL,
            "--method",
            "NAME",
            "auto, which picks the best of coherence, likelihood and spectrum; or one of those.",
        ),
    ] = "coherence",
    model_channels: Annotated[
        str | None,
        _option(_MODEL, "--model-channels", "LIST", "Read only these channels: 10,150,300,450."),
    ] = None,
    zones: Annotated[
        str | None,
        _option(
            _MODEL,
            "--zones",
            "ZONES",
            "Read the stacks of zones: a count, or casing=0-399,reservoir=400-959. "
            "Above 32 channels, automatic zones are the default.",
        ),
    ] = None,
    differentiate: Annotated[
        bool, _option(_MODEL, "--differentiate", None, "Subtract neighbouring channels first.")
    ] = False,
    background: Annotated[
        str | None, _option(_MODEL, "--background", "LABEL", "The class that raises no event.")
    ] = None,
    priors: Annotated[
        str | None, _option(_MODEL, "--priors", "LIST", "Weights of classes: normal=9,stripe=1.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        _option(_MODEL, "--set", "NAME=VALUE", "Fix a setting, such as levels=6. Repeatable."),
    ] = None,
    output: Annotated[
        Path | None,
        _option(
            _RESULT, "--output --out -o", "FILE", "By default, the first file's name + .model."
        ),
    ] = None,
    name: Annotated[
        str | None, _option(_RESULT, "--name", "NAME", "Train on the service, under this name.")
    ] = None,
    as_json: Annotated[bool, _option(_RESULT, "--json", None, "Print JSON, not text.")] = False,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
    *,
    reading: "ReadOptions",
) -> None:
    """Train a classifier from labelled samples, and show its cross-validated accuracy."""
    from daswatch.describe import printable
    from daswatch.training.files import TrainingSet
    from daswatch.training.spool import Spool

    files, labels, channels = files or [], labels or [], parse_channels(model_channels)
    chosen = {**_parse_pairs(settings or [], "--set"), "method": method}
    if background is not None:
        chosen["background"] = background
    if priors is not None:
        chosen["priors"] = _parse_pairs(priors.split(","), "--priors")
    _check_sources(files, stream, name, bool(labels or rest or zones or differentiate))
    if name is None and output is None:
        if url != options.DEFAULT_URL:
            raise InputError("give --name to train on the service, or --output to train here")
        output = Path(f"{files[0].stem}.model")
    check_outputs([output], inputs=[*files, *labels])
    with Spool() as spool:
        if stream is not None:
            examples = None
            chosen |= {"stream": stream, "model_channels": channels}
        else:
            reads = (chosen.get("reads"), channels, parse_zones(zones))
            found = TrainingSet(spool, reading, *reads, differentiate, rest, background)
            found.add_files(files, labels)
            if name is not None:
                found.trim_for_sending()
            for note in dict.fromkeys(found.notes):
                print(f"note: {printable(note)}", file=sys.stderr)
            examples, chosen = (found.signals, found.labels), found.options() | chosen
        if name is None:
            result = _train_here(examples, chosen, output)
        else:
            result = _train_on_service(url, token, name, examples, chosen, output)
    result["file"] = output and str(output)
    print(json.dumps(result, indent=2) if as_json else _report(result))


def _check_sources(files: list[Path], stream: str | None, name: str | None, reading: bool) -> None:
    if bool(files) == (stream is not None):
        raise InputError("name the files to learn from, or else give --stream ID", "files")
    if stream is not None and name is None:
        raise InputError("--stream trains on the service: give the model a --name", "name")
    if stream is not None and reading:
        raise InputError("a stream has its own labels, zones and differencing: leave those out")


def _parse_pairs(pairs: list[str], flag: str) -> dict[str, Any]:
    parsed = {}
    for pair in pairs:
        name, _, text = (part.strip() for part in pair.rpartition("="))
        if not name or (flag == "--set" and name in ("signals", "labels", "name", "wait")):
            raise InputError(f"{flag} takes NAME=VALUE, not {pair!r}")
        try:
            parsed[name] = json.loads(text.lower())
        except ValueError:
            parsed[name] = text
    return parsed


def _train_here(examples: Any, chosen: dict[str, Any], output: Any) -> dict[str, Any]:
    import mvlsw

    model = mvlsw.train(*examples, **chosen)
    model.save(output)
    return model.describe()


def _train_on_service(
    url: str,
    token: str | None,
    name: str,
    examples: Any,
    chosen: dict[str, Any],
    output: Path | None,
) -> dict[str, Any]:
    from daswatch import Client
    from mvlsw.classify import Model, check_training

    with Client(url, token=token) as client:
        if examples is None:
            result = client.train_on_stream(name, **chosen)
        else:
            check_training(*examples, **chosen)  # before a long upload
            result = client.train(name, *examples, **chosen)
        if output is not None:
            Model.from_bytes(client.model_file(name)).save(output)
    return dict(result)


def _report(result: dict[str, Any]) -> str:
    from daswatch.describe import printable

    names, counts = [printable(str(name)) for name in result["classes"]], result["confusion"]
    reads = f"{result['channels']} channels"
    if result["reads"] == "stacks":
        reads = "each zone's stacks"
    elif channels := result.get("model_channels"):
        reads = f"channels {','.join(map(str, channels))}"
    recalls = [row[k] / max(sum(row), 1) for k, row in enumerate(counts)]
    rows = [["true \\ verdict", *names, "right"]]
    for label, row, recall in zip(names, counts, recalls, strict=True):
        rows.append([label, *map(str, row), f"{recall:.1%}"])
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = [
        f"A {result['method']} model of {reads}, with a delay of {result['delay']} samples.",
        f"Cross-validated accuracy: {result['accuracy']:.1%}",
        *_evidence_lines(result),
        "",
        *("  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in rows),
        "",
    ]
    lines += [f"Warning: {printable(warning)}" for warning in result.get("warnings", ())]
    if min(recalls) < 0.75:
        alone = len(result.get("scores", ())) < 2
        other = "--method auto (or --method likelihood, which sees loudness), or "
        other = other if result["method"] == "coherence" else "--method auto, or "
        worst = names[recalls.index(min(recalls))]
        lines.append(f"{worst!r} is often missed: try {other * alone}more labels.")
    if "name" in result:
        lines.append(f"The service has it as {result['name']!r}, version {result['version']}.")
    if result["file"]:
        lines.append(f"Wrote {result['file']}")
    return "\n".join(lines)


def _evidence_lines(result: dict[str, Any]) -> list[str]:
    """How sure the accuracy is, and what the model rests on. An older service tells neither."""
    lines = []
    if interval := result.get("accuracy_interval"):
        lines.append(f"95% interval: {interval[0]:.1%} to {interval[1]:.1%}")
    if scores := result.get("scores"):
        listed = ", ".join(f"{method} {score:.1%}" for method, score in scores.items())
        lines.append(f"Balanced accuracy: {listed}")
    if features := result.get("important_features"):
        lines.append("Matters most: " + "; ".join(each["feature"] for each in features[:3]))
    return lines
