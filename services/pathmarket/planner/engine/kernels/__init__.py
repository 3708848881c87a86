"""The compiled loops, and the arrays that they share with Python. No kernel allocates."""
