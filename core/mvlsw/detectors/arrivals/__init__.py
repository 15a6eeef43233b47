"""Weak waves, found by stacking channels along slants.

This is not a stage of its own. The transient detector supplies the filtered samples and puts each
wavefront into a disturbance event, so that a wave which both can see is reported once.
"""
