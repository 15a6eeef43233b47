"""What each method reports when there is nothing to learn: python -m benchmarks.classifier_noise

Forty files of white noise get two labels. An honest accuracy is a half on average.
"""

import argparse

import numpy as np

import mvlsw

FILES, LENGTH, CHANNELS = 40, 200, 4
METHODS = ("coherence", "likelihood", "spectrum", "auto")


def mean_and_error(scores):
    return f"{scores.mean():.3f} ± {scores.std(ddof=1) / np.sqrt(len(scores)):.3f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--methods", nargs="+", default=METHODS)
    options = parser.parse_args()
    print("Mean reported accuracy (target: at most 0.58) and its standard error.")
    print("Odd replications shuffle the files.")
    for method in options.methods:
        models = []
        for seed in range(options.replications):
            rng, labels = np.random.default_rng(seed), np.arange(FILES) * 2 // FILES
            labels = rng.permutation(labels) if seed % 2 else labels
            models.append(mvlsw.train(rng.normal(size=(FILES, LENGTH, CHANNELS)), labels, method))
        scores = np.array([model.accuracy for model in models])
        covered = sum(m.accuracy_interval[0] <= 0.5 <= m.accuracy_interval[1] for m in models)
        warned = sum(any("near chance" in each for each in m.warnings) for m in models)
        print(
            f"{method:11}sorted {mean_and_error(scores[::2])}, "
            f"shuffled {mean_and_error(scores[1::2])}; "
            f"of {len(models)} intervals {covered} hold 0.5, and {warned} models warn",
            flush=True,
        )


if __name__ == "__main__":
    main()
