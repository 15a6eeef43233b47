"""How well gaps are filled: against R, linear interpolation and zero fill."""

from pathlib import Path

import numpy as np

import mvlsw
from daswatch.formats import open_recording
from mvlsw.imputation.live import GapFiller

SHARED = Path(__file__).resolve().parents[2] / "shared"
SCENARIOS = {"10%": 0, "30%": 1, "run of 20": 2}
CASES = [f"{process} {scenario}" for process in ("varma", "vma") for scenario in SCENARIOS]
RECORDINGS = {
    "PoroTomo": "porotomo_quake.npy",
    "OptoDAS": "decimated_optodas.hdf5",
    "Valencia": "valencia_febus_example.h5",
    "iDAS": "iDAS005_hdf5_example.626.h5",
}


def linear(y):
    t = np.arange(len(y))
    return np.column_stack([np.interp(t, t[~np.isnan(c)], c[~np.isnan(c)]) for c in y.T])


def live(y):
    filler = GapFiller(y.shape[1], max_gap=128)
    return np.concatenate([piece.values for piece in filler.update(y) + filler.flush()])


def rmse(filled, truth, hidden):
    return np.sqrt(np.mean((filled - truth)[hidden] ** 2))


def reference_scores(shared, case, method):
    """The mean RMSE of ours, R's, linear and zero fill over the replicates, and our coverage."""
    process, _, scenario = case.partition(" ")
    theirs = "forward" if method == "forward" else "forward_backward"
    with np.load(shared / "reference" / "impute.npz") as file:
        truths, masks, answers = (file[f"{process}_{part}"] for part in ("truth", "mask", theirs))
    if scenario:
        masks, answers = masks[:, SCENARIOS[scenario]], answers[:, SCENARIOS[scenario]]
    else:
        truths, masks, answers = truths[None], masks[None], answers[None]
    scores = []
    for truth, hidden, answer in zip(truths, masks > 0, answers, strict=True):
        y = np.where(hidden, np.nan, truth)
        result = mvlsw.impute(y, method)
        covered = np.mean((np.abs(result.values - truth) <= 1.96 * result.std)[hidden])
        fills = (result.values, answer, linear(y), 0)
        scores.append([*(rmse(fill, truth, hidden) for fill in fills), covered])
    return dict(zip(("ours", "R", "linear", "zero", "coverage"), np.mean(scores, 0), strict=True))


def standardised(shared, name):
    with open_recording(shared / "das" / RECORDINGS[name]) as recording:
        x = recording.read().astype(float)
    x = x[:, x.std(axis=0) > 0]
    return (x - x.mean(axis=0)) / x.std(axis=0)


def lose_rows(x, share):
    lost = np.random.default_rng(0).permutation(len(x)) < share * len(x)
    return np.broadcast_to(lost[:, None], x.shape)


def relative_to_linear(fill, x, hidden):
    y = np.where(hidden, np.nan, x)
    return rmse(fill(y), x, hidden) / rmse(linear(y), x, hidden)


def conditional(y):
    return mvlsw.impute(y).values


def windows(x):
    """Eight adjacent channels by 1,000 samples, from all over the recording."""
    for t in sorted({0, (len(x) - 1000) // 2, len(x) - 1000}):
        for c in np.linspace(0, x.shape[1] - 8, 6).astype(int):
            yield x[t : t + 1000, c : c + 8]


def main():
    print("Targets: published / R <= 1.03. Conditional / R <= 0.93 on scattered VARMA and VMA,")
    print("/ linear < 1, / zero <= 1.03 on runs, and coverage from 90% to 98% on simulated cases.")
    for method in ("conditional", "forward", "forward-backward"):
        print(f"\n{method:18}   RMSE    / R  / linear  / zero  coverage")
        for case in [*CASES, "eu"]:
            s = reference_scores(SHARED, case, method)
            ratios = "".join(f"{s['ours'] / s[other]:8.3f}" for other in ("R", "linear", "zero"))
            print(f"{case:18}{s['ours']:7.2f}{ratios}{s['coverage']:10.1%}")

    print("\nRMSE / linear interpolation's (target: conditional <= 0.7 with 10% of rows hidden)")
    print(
        f"{'':10}conditional: whole, 8 x 1000 median and worst, lone channels; live: 1%, 10%, lone"
    )
    for name in RECORDINGS:
        x = standardised(SHARED, name)
        parts = [relative_to_linear(conditional, w, lose_rows(w, 0.1)) for w in windows(x)]
        lone = np.zeros(x.shape, bool)
        lone[450:550, 4::8] = True
        figures = [
            relative_to_linear(conditional, x, lose_rows(x, 0.1)),
            np.median(parts),
            max(parts),
            relative_to_linear(conditional, x, lone),
            *(
                relative_to_linear(live, x, m)
                for m in (lose_rows(x, 0.01), lose_rows(x, 0.1), lone)
            ),
        ]
        print(f"{name:10}" + "".join(f"{figure:8.3f}" for figure in figures))


if __name__ == "__main__":
    main()
