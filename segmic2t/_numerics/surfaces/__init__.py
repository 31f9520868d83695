"""White and pial surfaces, their correspondence with fsaverage5, and data on them."""
