"""The kinds of block that a protocol may hold."""
