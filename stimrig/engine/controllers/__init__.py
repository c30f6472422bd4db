"""What carries out a protocol's steps on each kind of rig."""
