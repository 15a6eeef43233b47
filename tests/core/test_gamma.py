import numpy as np
import pytest
from scipy.special import gammainc, gammaincinv

from mvlsw._gamma import gamma_cdf, gamma_quantile


@pytest.mark.parametrize("share", [0.01, 0.2, 0.5, 0.99])
def test_the_gamma_distribution_agrees_with_scipy(share):
    for shape in np.geomspace(0.5, 300, 40):
        x = gamma_quantile(shape, share)
        assert x == pytest.approx(gammaincinv(shape, share), rel=1e-10)
        assert gamma_cdf(shape + 1, x) == pytest.approx(gammainc(shape + 1, x), rel=1e-10)
