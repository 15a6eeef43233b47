"""The non-decimated wavelet transform (NDWT) and its filters."""

from mvlsw.wavelets.filters import low_pass
from mvlsw.wavelets.transform import ndwt

__all__ = ["low_pass", "ndwt"]
