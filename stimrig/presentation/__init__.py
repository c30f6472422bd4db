"""The one wording of the window, the report and the terminal. It uses neither Qt nor matplotlib."""
