"""The training process. It reads ``job`` in the folder given, and writes ``model`` or ``error``."""

import os
import sys
from pathlib import Path

import mvlsw
from daswatch.training.job import TrainingJob


def main(folder: Path) -> int:
    if hasattr(os, "nice"):
        os.nice(5)  # live streams come first
    try:
        job = TrainingJob.from_bytes((folder / "job").read_bytes())
        model = mvlsw.train(job.signals, job.labels, job.method, **job.options)
    except Exception as error:
        reason = str(error) if isinstance(error, mvlsw.InputError) else repr(error)
        (folder / "error").write_text(reason, encoding="utf-8", errors="replace")
        return 1
    (folder / "model").write_bytes(model.to_bytes())
    return 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
