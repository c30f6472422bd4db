"""From a box of parts to a rig that can be trusted. The terminal and the window both lead through it."""
