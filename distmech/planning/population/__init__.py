"""Planning for a population that shares its policies (Varakantham, Adulyasak and Jaillet 2014)."""
