"""How messages are put: their numbers, and their options on the command line."""
