"""National Instruments' TDMS files, as Silixa and LabVIEW write them."""

from daswatch.formats.vendors.tdms.reader import open_tdms
from daswatch.formats.vendors.tdms.segments import TDMS_MAGIC

__all__ = ["TDMS_MAGIC", "open_tdms"]
