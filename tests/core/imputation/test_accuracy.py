import numpy as np
import pytest

from benchmarks import impute_accuracy as study
from mvlsw.imputation.published import spectrum_under_gaps


@pytest.mark.parametrize("method", ["forward", "forward-backward"])
@pytest.mark.parametrize("case", [*study.CASES, "eu"])
def test_the_published_method_does_as_well_as_r(shared, case, method):
    scores = study.reference_scores(shared, case, method)
    assert scores["ours"] <= 1.03 * scores["R"]
    assert 0.9 <= scores["coverage"] <= 0.98


@pytest.mark.parametrize("case", [*study.CASES, "eu"])
def test_the_default_does_better(shared, case):
    scores = study.reference_scores(shared, case, "conditional")
    assert scores["ours"] < scores["linear"]
    assert scores["ours"] <= (1.03 * scores["zero"] if "run" in case else 0.93 * scores["R"])
    assert 0.9 <= scores["coverage"] <= 0.98


@pytest.mark.parametrize("name", study.RECORDINGS)
def test_real_recordings(shared, name):
    x = study.standardised(shared, name)[:, 10:34]
    assert study.relative_to_linear(study.conditional, x, study.lose_rows(x, 0.1)) <= 0.7


def test_the_spectrum_under_gaps_agrees_with_r(shared):
    with np.load(shared / "reference" / "impute.npz") as file:
        y = np.where(file["varma_mask"][0, 0] > 0, np.nan, file["varma_truth"][0])
        theirs = file["varma_spec_estimation"][0, 1, :2]
    ours = spectrum_under_gaps(y, np.arange(512))[:2, :, 0, 1]
    # R's regularisation mostly leaves cross-spectra alone, and it shifts only coarse levels.
    assert np.median(np.abs(ours - theirs)) < 1e-4 * np.median(np.abs(theirs))
