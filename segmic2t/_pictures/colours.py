"""The colours that the pictures and the report share."""

#: Of the background, CSF, GM and WM.
LABEL_COLOURS = ("#000000", "#3b82f6", "#e07b39", "#f5f0e1")
#: Per label k: the name and colour of the boundary around the labels from k up.
BOUNDARIES = {1: ("brain", "#ffe14d"), 2: ("CSF | GM", "#ff4d4d"), 3: ("GM | WM", "#29c5ff")}
