"""Finding and following the peaks of the level along the fibre. No events are raised here."""
