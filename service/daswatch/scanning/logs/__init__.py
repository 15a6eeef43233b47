"""Band energy and the low-frequency log in a scan: writing, drawing and judging them."""
