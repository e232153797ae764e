"""Problems, their data, and the models and solutions that methods return."""
