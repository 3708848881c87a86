"""Ways to run the services apart. Not part of the installed package."""
