"""A simulator for each driver, under the driver's name."""
