"""The objects in which a simulation hands over a distributed field."""
