"""A space that the user defines."""
