"""The methods. They share the lower layers and do not import each other."""
