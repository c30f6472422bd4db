"""The formats to which a session can be exported."""
