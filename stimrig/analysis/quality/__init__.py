"""What is wrong with a sweep, judged from its samples alone."""
