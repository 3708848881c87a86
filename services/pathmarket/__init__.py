"""An open marketplace of network path services."""
