"""Fill short gaps in a stream, with bounded delay."""

from mvlsw.imputation.live.filler import GapFiller, Piece

__all__ = ["GapFiller", "Piece"]
