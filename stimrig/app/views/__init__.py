"""The pages and plots that show a session."""
