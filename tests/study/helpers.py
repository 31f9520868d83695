import json

from tests.helpers import contents as all_contents


def contents(folder):
    """Return each file's bytes, without the random token that identifies a study."""
    files = all_contents(folder)
    if (note := files.pop(".study", None)) and "report.html" in files:
        token = json.loads(note)["identity"].encode()
        files["report.html"] = files["report.html"].replace(token, b"")
    return files
