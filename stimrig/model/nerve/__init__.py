"""Nerve fibres, their membranes and their thresholds."""
