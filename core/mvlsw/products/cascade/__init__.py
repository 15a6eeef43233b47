"""The decimating filter cascade that the band-energy and low-frequency logs share."""
