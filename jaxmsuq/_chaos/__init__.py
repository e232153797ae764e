"""Random variables, polynomial chaos and random fields."""
