"""Run the examples that are named. This is the second process of a first run."""

import sys

from daswatch.compiling.examples import EXAMPLES

for name in sys.argv[1:]:
    EXAMPLES[name]()
