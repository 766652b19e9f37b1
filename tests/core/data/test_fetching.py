import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

SIGNAL = bytes(range(256)) * 400


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, name = self.server, self.path.lstrip("/")
        start = int(self.headers.get("Range", "bytes=0-")[6:-1])
        server.asked.append((name, start))
        if name not in server.files:
            return self.send_error(404)
        body = server.files[name][start:]
        self.send_response(206 if start else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        return self.wfile.write(body[: server.cut])

    def log_message(self, *arguments):
        pass


@pytest.fixture
def mirror(monkeypatch, tmp_path):
    monkeypatch.setenv("ECGBIO_DATA", str(tmp_path / "data"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        files = {"Person_01/rec_1.dat": SIGNAL, "picture.png": b"not needed"}
        sums = "".join(
            f"{hashlib.sha256(body).hexdigest()} {name}\n" for name, body in files.items()
        )
        server.files, server.asked, server.cut = files | {"SHA256SUMS.txt": sums.encode()}, [], None
        server.command = "data", "fetch", "ecgid", "--url", f"http://127.0.0.1:{server.server_port}"
        server.target = tmp_path / "data/ecgiddb/Person_01/rec_1.dat"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def test_fetches_what_is_needed_once_with_credit(cli, mirror):
    ran = cli(*mirror.command)
    assert (ran.code, mirror.target.read_bytes()) == (0, SIGNAL)
    assert "Lugovaya" in ran.out
    assert "fetched 0 files" in cli(*mirror.command).out
    assert [name for name, _ in mirror.asked if "SHA" not in name] == ["Person_01/rec_1.dat"]


def test_resumes_within_a_file(cli, mirror):
    mirror.cut = 2 * 8192
    ran = cli(*mirror.command)
    assert (ran.code, mirror.target.exists()) == (2, False)
    assert "resume" in ran.err
    mirror.cut = None
    assert cli(*mirror.command).code == 0
    assert mirror.asked[-1] == ("Person_01/rec_1.dat", 6 * 8192)
    assert mirror.target.read_bytes() == SIGNAL


def test_a_damaged_download_is_not_kept(cli, mirror):
    mirror.files["Person_01/rec_1.dat"] = SIGNAL[::-1]
    assert "checksum" in cli(*mirror.command).err
    assert list(mirror.target.parent.iterdir()) == []


def test_a_listed_name_cannot_leave_the_folder(cli, mirror, tmp_path):
    mirror.files["SHA256SUMS.txt"] = b"0" * 64 + b" ../../outside.dat\n"
    assert "outside the data set's folder" in cli(*mirror.command).err
    assert not list(tmp_path.rglob("outside*"))
