"""What the labels are called."""

#: Both in the order of their labels, from 1.
TISSUES = ("CSF", "GM", "WM")
REGIONS = (
    "sulcal CSF",
    "ventricles",
    "cerebral cortex",
    "deep nuclei",
    "cerebral WM",
    "cerebellum",
    "brainstem",
)
