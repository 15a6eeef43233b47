"""`daswatch worker`, with a stage that raises on a value of 999 while the file `broken` exists."""

import errno
from pathlib import Path

from daswatch.cli import main
from mvlsw.pipeline.stage import Stage
from mvlsw.pipeline.stages import STAGES


class FailingStage(Stage):
    name = "failing"

    @classmethod
    def build(cls, context):
        return cls()

    def update(self, x, filled, output):
        if (x == 999).any() and Path("broken").exists():
            raise OSError(errno.ENOSPC, "No space left on device")

    def state(self):
        return {}


if __name__ == "__main__":
    STAGES.append(FailingStage)
    main()
