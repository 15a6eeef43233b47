"""History after many kills and pauses, against that of an undisturbed run on the same frames."""

import argparse
import random
import sys
import tempfile
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

from tests.service.history.disturbed import census, differences, disturbed_run, undisturbed_run
from tests.service.history.servers import S3, Postgres


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--servers", action="store_true", help="PostgreSQL and moto's S3")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        # SQLite has no process of its own: it is killed with each worker.
        targets, storage, postgres = ["recorder", "worker", "api", "broker"], {}, None
        if arguments.servers:
            postgres, s3 = stack.enter_context(Postgres()), stack.enter_context(S3(folder))
            storage = {"database_url": postgres.new_database(), "archive_url": s3.new_bucket()}
            targets.append("database")
        rng = random.Random(arguments.seed)
        faults = [(rng.choice(targets), rng.random() < 0.5) for _ in range(arguments.faults)]
        found, frames = disturbed_run(
            folder / "disturbed", storage, faults, postgres, arguments.seed
        )
        expected = undisturbed_run(folder / "undisturbed", {}, frames)
    counts = Counter(faults)
    for target in targets:
        print(f"{target:9} {counts[target, True]:3} kills {counts[target, False]:3} pauses")
    print(", ".join(f"{count:,} {what}" for what, count in census(found).items()))
    wrong = differences(found, expected)
    print(f"{len(wrong)} differences from the undisturbed run", *wrong[:10], sep="\n")
    sys.exit(bool(wrong))


if __name__ == "__main__":
    main()
