"""Event-driven interactions with complex rewards (Mostafa and Lesser 2011)."""
