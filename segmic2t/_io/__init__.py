"""Read and write images and tables. Nothing else knows file formats."""
