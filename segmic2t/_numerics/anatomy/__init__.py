"""Where the brain and its parts lie, from a small network."""
