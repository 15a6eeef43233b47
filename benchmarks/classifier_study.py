"""The simulation study of Wilson (2018), chapter 3: python -m benchmarks.classifier_study

Default settings. Each replication trains on fresh signals, and is tested on one signal of each
scenario. A change counts if the new class lasts more than four samples. The published
algorithm is our numpy version of it, on the same signals. It is slow, so it takes part in the
first few replications only.
"""

import argparse

import numpy as np

import mvlsw
from benchmarks._sliding_window import SlidingWindow
from mvlsw.simulate import study_signal, study_training

# Accuracy and changes found, for scenarios 1 to 3.
PUBLISHED = {
    "gaussian": [(0.91, 9.38), (0.94, 5.58), (0.97, 6.19)],
    "vma": [(0.89, 9.82), (0.93, 5.78), (0.97, 6.59)],
    "var": [(0.89, 9.79), (0.95, 5.36), (0.96, 6.64)],
}
TRUE_CHANGES = (9, 5, 6)
LEVELS = 8  # a window of 256 samples, as published
METHODS = ("coherence", "likelihood")


def changes(verdicts):
    starts = np.flatnonzero(np.diff(verdicts, prepend=-1))
    lasting = verdicts[starts][np.diff(starts, append=len(verdicts)) > 4]
    return np.count_nonzero(np.diff(lasting))


def replicate(process, rng, published):
    """Accuracy, changes and the share flagged unknown, as (scenario, method, figure)."""
    training = study_training(process, rng)
    models = [mvlsw.train(*training, method) for method in METHODS]
    figures = np.full((3, len(models) + 1, 3), np.nan)
    rival = SlidingWindow(*map(np.concatenate, training), LEVELS) if published else None
    for scenario in range(3):
        x, labels = study_signal(process, scenario + 1, rng)
        for place, model in enumerate(models):
            verdicts, unknown = model.predict(x), model.predict_unknown(x) > 0.5
            figures[scenario, place] = (
                (verdicts == labels).mean(),
                changes(verdicts),
                unknown.mean(),
            )
        if rival:
            verdicts = rival.predict_proba(x).argmax(axis=1)
            figures[scenario, -1] = ((verdicts == labels).mean(), changes(verdicts), 0)
    return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument(
        "--published", type=int, default=10, help="replications with that algorithm"
    )
    options, rng = parser.parse_args(), np.random.default_rng(2018)
    count, slow = options.replications, max(options.published, 1)
    runs = [[replicate(process, rng, i < slow) for i in range(count)] for process in PUBLISHED]
    means = np.nanmean(runs, axis=1)
    print(f"Accuracy and changes, the mean of {count} replications ({slow} of the algorithm)")
    names = ("as printed", *METHODS, "its algorithm")
    print(f"{'':12}{'changes':>8}" + "".join(f"{name:>14}" for name in names))
    for (process, published), cells in zip(PUBLISHED.items(), means, strict=True):
        for scenario, cell in enumerate(cells):
            columns = [published[scenario], *cell[:, :2]]
            figures = "".join(f"{right:9.3f}{found:5.1f}" for right, found in columns)
            print(f"{process:9}{scenario + 1:<3}{TRUE_CHANGES[scenario]:8}{figures}")
    coherence, likelihood = means[:, :, 0], means[:, :, 1]
    beaten = (coherence[..., 0] > np.array(list(PUBLISHED.values()))[..., 0]).sum()
    print(f"coherence beats the published accuracy in {beaten} cells (target 9)")
    print(f"coherence, mean accuracy: {coherence[..., 0].mean():.4f} (target 0.965)")
    print(f"the published algorithm, mean accuracy: {means[:, :, -1, 0].mean():.4f}")
    error = np.abs(coherence[..., 1] - TRUE_CHANGES).max()
    print(f"coherence, worst error in the count of changes: {error:.2f} (target 0.8)")
    print(f"likelihood, worst cell: {likelihood[..., 0].min():.4f} (target 0.98)")
    shares = zip(METHODS, means[:, :, :-1, 2].mean(axis=(0, 1)), strict=True)
    print("wrongly flagged unknown: " + ", ".join(f"{name} {share:.3%}" for name, share in shares))


if __name__ == "__main__":
    main()
