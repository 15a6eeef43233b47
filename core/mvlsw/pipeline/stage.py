"""What a product or a detector must offer to run in the pipeline."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from mvlsw._state import State
from mvlsw.errors import FormatError
from mvlsw.pipeline.frames import Output
from mvlsw.pipeline.settings import PipelineSettings
from mvlsw.results import Zone

if TYPE_CHECKING:
    from mvlsw.classify import Model


class ModelChoice(NamedTuple):
    """A trained model, and the channels that it reads."""

    model: "Model"
    channels: list[int] | None


@dataclass(frozen=True)
class Context:
    """All that a stage is built from."""

    settings: PipelineSettings
    zones: tuple[Zone, ...]
    model: ModelChoice | None
    threads: int
    # The stream's stages by name. Look one up when it is needed, as a restart replaces it.
    stages: Mapping[str, "Stage"]
    restarts: int = 0  # how often this stage has been replaced on this stream

    @property
    def id_prefix(self) -> str:
        """Put this before the ids of events, so that a restarted stage repeats none."""
        return f"r{self.restarts}." if self.restarts else ""


class Stage(Protocol):
    """One product or detector. It does no I/O and reads no clock.

    Each call gives all stages the same ``output``, in the order of ``STAGES``, so a stage can read
    what earlier ones have just added. A new stage is at sample 0: one that starts later is first
    told to :meth:`skip` there. Subclass this protocol to inherit the optional methods.
    """

    name: ClassVar[str]
    version: ClassVar[int] = 1  # of state()
    restarts_on: ClassVar[tuple[str, ...]] = ("differentiate",)  # a change of these replaces it
    # True if it reads no other stage, and none reads it. Another thread may then run ``update``.
    independent: ClassVar[bool] = False

    @classmethod
    def build(cls, context: Context) -> Self | None:
        """The stage, or None if the settings turn it off. Raises InputError for bad settings."""

    def update(self, x: np.ndarray, filled: np.ndarray | None, output: Output) -> None:
        """Take the next ``(time, channel)`` samples. NaN is missing; ``filled`` marks imputed ones.

        ``x`` belongs to the caller: copy what must outlast the call.
        """

    def skip(self, length: int, output: Output) -> None:
        """Pass over missing rows. Even with none, the next row does not continue the last."""

    def flush(self, output: Output) -> None:
        """Give results up to the last sample, and close every event. More samples may follow."""

    def state(self) -> State:
        """JSON values and arrays from which :meth:`restore` continues bit for bit."""

    def restore(self, state: State) -> None:
        """Continue from a :meth:`state` of the present version."""

    def migrate(self, state: State, version: int) -> State:
        """Turn a state of ``version`` into one of ``version + 1``."""
        raise FormatError(f"the {self.name} stage cannot read state version {version}")

    def resolved(self) -> dict[str, Any]:
        """The settings whose defaults this stage chose, as JSON values. A resume reuses them."""
        return {}

    def configure(self, context: Context) -> None:
        """Take up settings that have changed, other than those in ``restarts_on``."""
        return

    def reset_baseline(self) -> None:
        """Learn what is normal again, from the next sample."""
        return

    def accept_reference(self, channels: range, output: Output) -> None:
        """Take the present level of these channels as their reference."""
        return

    def status(self) -> dict[str, Any]:
        """JSON values to add to the pipeline's status."""
        return {}

    @property
    def position(self) -> int | None:
        """One past the last sample with class probabilities. None for a stage that gives none."""
        return None

    @property
    def delay(self) -> int:
        """The most samples by which ``position`` trails the input."""
        return 0
