"""The non-decimated wavelet transform (NDWT) and its filters."""

from mvlsw.wavelets.autocorrelation import autocorrelation_wavelets, inner_products
from mvlsw.wavelets.filters import low_pass
from mvlsw.wavelets.transform import ndwt

__all__ = ["autocorrelation_wavelets", "inner_products", "low_pass", "ndwt"]
