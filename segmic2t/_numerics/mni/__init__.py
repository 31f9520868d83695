"""The template MNI152NLin2009cAsym: its model, a warp to it, and its parcels."""
