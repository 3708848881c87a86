"""Where customers buy itineraries, and contracts live out their states."""
