"""What goes through the steps, and what comes out of them."""
