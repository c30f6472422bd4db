"""The bars and side panels that act on the rig or the replay."""
