"""The names and colours of labels, in the formats that the usual editors read."""

from collections.abc import Iterable, Sequence

#: A label's number, its name, and its colour as #rrggbb.
Label = tuple[int, str, str]


def _lines(labels: Iterable[Label], template: str) -> str:
    def rgb(colour: str) -> str:
        return " ".join(map(str, bytes.fromhex(colour[1:])))

    return "".join(
        template.format(number=number, name=name.replace(" ", "_"), rgb=rgb(colour)) + "\n"
        for number, name, colour in labels
    )


def colour_tables(labels: Sequence[Label]) -> dict[str, str]:
    """Return the text of each editor's table, by the end of its file's name. Label 0 is added."""
    return {
        "itksnap.txt": "# ITK-SnAP Label Description File\n# IDX R G B A VIS MSH LABEL\n"
        '0 0 0 0 0 0 0 "Clear Label"\n' + _lines(labels, '{number} {rgb} 1 1 1 "{name}"'),
        "slicer.ctbl": f"# Color table file\n# {len(labels) + 1} values\n0 Background 0 0 0 0\n"
        + _lines(labels, "{number} {name} {rgb} 255"),
        # FreeSurfer's last column is the transparency.
        "freeview.txt": "# No. Name R G B A\n0 Unknown 0 0 0 0\n"
        + _lines(labels, "{number} {name} {rgb} 0"),
    }
