"""Studies that are laid out as BIDS has it."""
