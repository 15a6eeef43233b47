"""The simulation study of Wilson (2018), chapter 3: python -m benchmarks.classifier_study

Default settings. Each replication trains on fresh signals, and is tested on one signal of each
scenario. A change counts if the new class lasts more than four samples.
"""

import argparse

import numpy as np

import mvlsw
from mvlsw.simulate import study_signal, study_training

# Accuracy and changes found, for scenarios 1 to 3.
PUBLISHED = {
    "gaussian": [(0.91, 9.38), (0.94, 5.58), (0.97, 6.19)],
    "vma": [(0.89, 9.82), (0.93, 5.78), (0.97, 6.59)],
    "var": [(0.89, 9.79), (0.95, 5.36), (0.96, 6.64)],
}
TRUE_CHANGES = (9, 5, 6)
METHODS = ("coherence", "likelihood")


def changes(verdicts):
    starts = np.flatnonzero(np.diff(verdicts, prepend=-1))
    lasting = verdicts[starts][np.diff(starts, append=len(verdicts)) > 4]
    return np.count_nonzero(np.diff(lasting))


def replicate(process, rng):
    """Accuracy, changes and the share flagged unknown, as (scenario, method, figure)."""
    training = study_training(process, rng)
    models = [mvlsw.train(*training, method) for method in METHODS]
    figures = np.empty((3, len(models), 3))
    for scenario in range(3):
        x, labels = study_signal(process, scenario + 1, rng)
        for place, model in enumerate(models):
            verdicts, unknown = model.predict(x), model.predict_unknown(x) > 0.5
            figures[scenario, place] = (
                (verdicts == labels).mean(),
                changes(verdicts),
                unknown.mean(),
            )
    return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=100)
    count, rng = parser.parse_args().replications, np.random.default_rng(2018)
    means = np.array([np.mean([replicate(p, rng) for _ in range(count)], 0) for p in PUBLISHED])
    print(f"Accuracy and changes, the mean of {count} replications")
    print(f"{'':12}{'changes':>8}{'published':>14}{METHODS[0]:>14}{METHODS[1]:>14}")
    for (process, published), cells in zip(PUBLISHED.items(), means, strict=True):
        for scenario, cell in enumerate(cells):
            columns = [published[scenario], *cell[:, :2]]
            figures = "".join(f"{right:9.3f}{found:5.1f}" for right, found in columns)
            print(f"{process:9}{scenario + 1:<3}{TRUE_CHANGES[scenario]:8}{figures}")
    coherence, likelihood = means[:, :, 0], means[:, :, 1]
    beaten = (coherence[..., 0] > np.array(list(PUBLISHED.values()))[..., 0]).sum()
    print(f"coherence beats the published accuracy in {beaten} cells (target 9)")
    print(f"coherence, mean accuracy: {coherence[..., 0].mean():.4f} (target 0.965)")
    error = np.abs(coherence[..., 1] - TRUE_CHANGES).max()
    print(f"coherence, worst error in the count of changes: {error:.2f} (target 0.8)")
    print(f"likelihood, worst cell: {likelihood[..., 0].min():.4f} (target 0.98)")
    shares = zip(METHODS, means[..., 2].mean(axis=(0, 1)), strict=True)
    print("wrongly flagged unknown: " + ", ".join(f"{name} {share:.3%}" for name, share in shares))


if __name__ == "__main__":
    main()
