"""How far a pack takes a vehicle, and where its energy goes."""
