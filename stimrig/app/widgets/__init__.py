"""Parts that know nothing of sessions: controls, forms and plots."""
