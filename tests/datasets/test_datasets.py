import hashlib
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from threading import Thread

import numpy as np
import pytest

from sklearn_rdd import OptimizedRD, datasets
from sklearn_rdd.datasets import published as fetchers
from sklearn_rdd.datasets.download import RemoteFile

CONTENT = b'"",learn,x\n1,8.5,46\n2,9.5,47\n3,9.0,60\n'


@pytest.fixture
def serve(tmp_path, monkeypatch):
    """Points the schooling fetcher at a made-up file on a loopback server."""
    folder = tmp_path / "served"
    folder.mkdir()
    (folder / "made_up.csv").write_bytes(CONTENT)
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder))
    Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("SKLEARN_RDD_DATA", str(tmp_path / "cache"))

    def point_at(name="made_up.csv", content=CONTENT):
        url = f"http://127.0.0.1:{server.server_port}"
        remote = RemoteFile(url, name, hashlib.sha256(content).hexdigest())
        monkeypatch.setattr(fetchers, "_SCHOOLING", remote)

    yield point_at
    server.shutdown()
    server.server_close()


def test_a_file_is_downloaded_once(serve, tmp_path):
    serve()
    assert datasets.fetch_compulsory_schooling().y.tolist() == [8.5, 9.5]
    (tmp_path / "served" / "made_up.csv").unlink()
    cached = datasets.fetch_compulsory_schooling(data_home=tmp_path / "cache")
    assert cached.treatment.tolist() == [False, True]


def test_a_download_with_a_bad_checksum_is_not_kept(serve, tmp_path):
    serve(content=b"something else")
    with pytest.raises(OSError, match="checksum"):
        datasets.fetch_compulsory_schooling()
    assert not list((tmp_path / "cache").iterdir())


def test_a_cached_file_with_a_bad_checksum(serve, tmp_path):
    serve()
    (tmp_path / "made_up.csv").write_bytes(CONTENT[:-5])
    with pytest.raises(OSError, match="wrong SHA256.*Delete it"):
        datasets.fetch_compulsory_schooling(data_home=tmp_path)


@pytest.mark.filterwarnings("ignore:Retry downloading")
def test_a_missing_file(serve):
    serve(name="absent.csv")
    with pytest.raises(FileNotFoundError, match="download_if_missing"):
        datasets.fetch_compulsory_schooling(download_if_missing=False)
    with pytest.raises(OSError, match="Could not download.*404"):
        datasets.fetch_compulsory_schooling()


@pytest.mark.parametrize(
    ("name", "n_rows", "n_places"),
    [
        ("compulsory_schooling", 45_546, 25),
        ("summer_school", 30_741, 414),
        ("media_market", 24_461, 7524),
        ("turkish_mayors", 2629, 2626),
        ("senate", 1390, 1352),
    ],
)
def test_the_papers_samples(published, name, n_rows, n_places):
    data = published(name)
    assert (len(data.y), len(data.X.drop_duplicates())) == (n_rows, n_places)


def test_the_papers_focal_point(published):
    data = published("media_market")
    assert data.cutoff == pytest.approx((-74.6102977637, 40.323115515))
    assert len(data.border) == 89


@pytest.mark.parametrize(
    ("design", "effect"), [("cct1", 0.04), ("cct2", -3.45), ("cct3", 0.04), ("ik", 0), ("noise", 0)]
)
def test_simulated_effects(design, effect):
    data = datasets.make_sharp(50_000, design=design, random_state=0)
    fit = OptimizedRD(bound=data.bound, confidence_level=0.999).fit(data.X, data.y)
    assert data.effect == pytest.approx(effect)
    assert fit.conf_int_[0] < effect < fit.conf_int_[1] < effect + 0.15


def test_simulated_bounds_and_rounding():
    assert datasets.make_sharp(design="ik").bound == 8
    assert datasets.make_sharp(design="cct2").bound == pytest.approx(109.62)
    rounded = datasets.make_sharp(5000, design="noise", n_values=40, random_state=0)
    assert np.unique(rounded.X) == pytest.approx(np.linspace(-0.975, 0.975, 40))
