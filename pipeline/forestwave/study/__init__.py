"""From what a user gave to a checked study."""
