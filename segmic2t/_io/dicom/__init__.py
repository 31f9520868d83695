"""DICOM: pydicom tells the series apart, and dcm2niix turns one into a volume."""
