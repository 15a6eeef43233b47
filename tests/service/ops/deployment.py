"""docker-compose.yml, read as Compose would read it, and its commands run here with no engine."""

import re
import shlex
import subprocess
from pathlib import Path

import yaml

ROOT = Path(__file__).resolve().parents[3]
DOCKER = ROOT / "docker"


def new_secrets(folder):
    subprocess.run(["sh", DOCKER / "new-env.sh"], cwd=folder, check=True, capture_output=True)
    return dict(line.split("=") for line in (folder / ".env").read_text().splitlines())


def documented_acl():
    return re.search(r"^user daswatch .*", (ROOT / "docs" / "security.md").read_text(), re.M)[0]


def compose_services(variables):
    """The services, with variables filled in. A missing required one raises KeyError."""

    def value(match):
        name, operator, default = match.groups()
        if name is None:
            return "$"
        return variables[name] if operator == "?" else variables.get(name, default)

    text = (ROOT / "docker-compose.yml").read_text()
    return yaml.safe_load(re.sub(r"\$\$|\$\{(\w+):([-?])([^}]*)\}", value, text))["services"]


def dockerfile(instruction):
    """The arguments of each use of an instruction."""
    text = (DOCKER / "Dockerfile").read_text().replace("\\\n", " ")
    return re.findall(rf"^{instruction} +(.*)$", text, re.MULTILINE)


def image_environment():
    return dict(pair.split("=") for line in dockerfile("ENV") for pair in shlex.split(line))


def moved(parts, places):
    """Swap a container's paths and addresses for local ones. Each must be there to be swapped."""
    for inside in places:
        assert any(inside in part for part in parts), f"{inside} is not in {parts}"
    pattern = "|".join(map(re.escape, places))
    return [re.sub(pattern, lambda found: str(places[found[0]]), part) for part in parts]


def mounted(service, path):
    """The file of the checkout that a service sees at ``path``."""
    for volume in service["volumes"]:
        source, target = volume.split(":")[:2]
        if source.startswith("./") and Path(path).is_relative_to(target):
            return ROOT / source / Path(path).relative_to(target)
    raise AssertionError(f"nothing is mounted at {path}")
