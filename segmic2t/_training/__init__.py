"""Paint synthetic heads, train the anatomy network on them, and export it."""
