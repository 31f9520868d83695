"""Loading and downloading, on generated volumes under BrainWeb's names."""

import gzip
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs, urlsplit

import nibabel as nib
import numpy as np
import pytest

from segmic2t.datasets import fetch_brainweb, load_brainweb, make_bias_field
from tests.helpers import write_minc

TRUTH, IMAGE = "phantom_1.0mm_normal_crisp", "t1_icbm_normal_1mm_pn{}_rf{}"


@pytest.fixture(scope="module")
def head(phantom):
    """The truth with glia and scalp, the clean image, and the 20 % field."""
    truth = np.pad(phantom.labels, ((60, 73), (80, 81), (68, 69)))
    truth[80:83, 100:103], truth[:5] = 8, 4
    clean = np.array([0, 50, 110, 150, 200, 0, 0, 0, 110], np.uint8)[truth]
    return truth, clean, make_bias_field(np.isin(truth, (1, 2, 3, 8)), 20)


def write(path, volume):
    if ".mnc" in path.name:
        write_minc(path, volume)
    elif ".rawb" in path.name:
        data = volume.astype(np.uint8).T.tobytes()
        path.write_bytes(gzip.compress(data, 1) if path.suffix == ".gz" else data)
    else:
        nib.save(nib.Nifti1Image(volume, np.eye(4)), path)


@pytest.mark.parametrize("ending", [".nii.gz", ".mnc.gz", ".rawb", ".rawb.gz"])
def test_every_format_gives_the_same_slices_and_volumes(ending, head, tmp_path):
    truth, clean, _ = head
    write(tmp_path / (TRUTH + ending), truth)
    write(tmp_path / (IMAGE.format(7, 20) + ending), clean)
    X, y = data = load_brainweb(tmp_path, slices=[91, 100])
    np.testing.assert_array_equal(y[0], (truth * (truth <= 3))[:, :, 90])
    np.testing.assert_allclose(X[1], clean[:, :, 99] * (y[1] > 0))
    assert (data.slices.tolist(), data.genuine.tolist()) == ([91, 100], [True, True])
    np.testing.assert_allclose(load_brainweb(tmp_path).X[0], clean * (truth != 4))


def test_the_files_of_brainweb_dl_are_transposed(head, tmp_path):
    for name, volume in ((TRUTH, head[0]), ("T1_ICBM_normal_1mm_pn7_rf20", head[1])):
        write(tmp_path / f"{name}.nii.gz", volume.T.astype(np.uint16))
    X, y = load_brainweb(tmp_path)
    np.testing.assert_array_equal(y[0], head[0] * (head[0] <= 3))
    np.testing.assert_allclose(X[0], head[1] * (head[0] != 4))


def test_missing_levels_are_rebuilt_and_marked(head, tmp_path):
    truth, clean, field = head
    write(tmp_path / f"{TRUTH}.rawb", truth)
    write(tmp_path / f"{IMAGE.format(0, 0)}.rawb", clean)
    assert not load_brainweb(tmp_path, noise=5, bias=0, slices=91).genuine[0]
    with pytest.raises(FileNotFoundError, match=r"pn0_rf20.*fetch_brainweb"):
        load_brainweb(tmp_path, noise=5, bias=40)
    write(tmp_path / f"{IMAGE.format(0, 20)}.nii", 0.7 * clean * field)
    data = load_brainweb(tmp_path, noise=(0, 5), bias=(0, 40), slices=91)
    assert data.genuine.tolist() == [True, False, False, False]
    white = data.y[0] == 3
    np.testing.assert_allclose(data.X[1][white], 150 * (2 * field[:, :, 90][white] - 1), rtol=0.03)
    assert data.X[2][white].std() == pytest.approx(7.5, rel=0.15)


def test_bad_files_and_arguments_are_named(tmp_path):
    (tmp_path / f"{TRUTH}.rawb").write_bytes(bytes(100))
    with pytest.raises(ValueError, match=r"crisp\.rawb is not the 7,109,137 bytes"):
        load_brainweb(tmp_path)
    with pytest.raises(ValueError, match="from 1 to 181; got 0"):
        load_brainweb(tmp_path, slices=0)
    with pytest.raises(ValueError, match="got 4 and 20"):
        fetch_brainweb(tmp_path, noise=4, url="http://127.0.0.1:1")


@pytest.fixture(scope="module")
def packed(head, tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    return [write_minc(folder / "a.mnc.gz", volume).read_bytes() for volume in head[:2]]


@pytest.fixture
def site(packed, monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            form = {key: value[0] for key, value in parse_qs(urlsplit(self.path).query).items()}
            server.forms.append(form)
            body = packed[form["do_download_alias"] != TRUTH]
            if server.fault == "page":
                body = b"<!DOCTYPE html><html>Try later</html>"
            self.send_response(503 if server.fault == "status" else 200)
            if server.fault != "cut, no length":
                self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[:-9] if "cut" in server.fault else body)

        def log_message(self, *arguments):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.forms, server.fault, server.url = [], "", f"http://127.0.0.1:{server.server_port}/"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def test_one_call_downloads_what_loading_needs_once(site, head, tmp_path):
    for _ in range(2):
        folder = fetch_brainweb(tmp_path / "new", noise=3, bias=40, url=site.url)
    assert len(site.forms) == 4
    assert site.forms[-1] == {
        "do_download_alias": "T1 ICBM normal 1mm pn3 rf40",
        "format_value": "minc",
        "zip_value": "gnuzip",
        "download_for_real": "[Start download!]",
    }
    X, y = load_brainweb(folder, noise=3, bias=40, slices=91)
    np.testing.assert_allclose(X[0], head[1][:, :, 90] * (y[0] > 0))


@pytest.mark.parametrize("fault", ["page", "cut", "cut, no length", "status"])
def test_a_failed_download_keeps_nothing(fault, site, tmp_path):
    site.fault = fault
    with pytest.raises(OSError, match=r"download of phantom.* failed, and nothing was kept"):
        fetch_brainweb(tmp_path, url=site.url)
    assert not list(tmp_path.iterdir())
