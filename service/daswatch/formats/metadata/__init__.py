"""What a file says about its samples: names, units, axes, dates and clocks."""
