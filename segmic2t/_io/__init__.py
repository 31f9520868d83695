"""The one way in and out for images. Nothing else knows nibabel or file formats."""
