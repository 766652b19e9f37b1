import gzip
import hashlib
import threading
import time
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

import ecgbio
from ecgbio._data import download

FILE = "Person_01/rec_1.dat"
SIGNAL = bytes(range(256)) * 400


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, name = self.server, self.path.lstrip("/")
        start = int(self.headers.get("Range", "bytes=0-")[6:-1])
        server.asked.append((name, start))
        server.times.append(time.monotonic())
        if server.gate and "SHA" not in name:
            server.gate.wait()
        if trouble := server.troubles.get(name):
            return self.misbehave(*trouble.pop(0))
        if name not in server.files:
            return self.send_error(404)
        body = server.files[name][start:]
        self.send_response(206 if start else 200)
        if name in server.compressed:
            self.send_header("Content-Encoding", "gzip")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        return self.wfile.write(body[: server.cut])

    def misbehave(self, status, retry_after=None):
        if status == "silence":
            return self.rfile.read()  # until the client gives up
        if status == "hang up":
            return None
        self.send_response(status)
        if retry_after:
            self.send_header("Retry-After", retry_after)
        self.send_header("Content-Length", "0")
        return self.end_headers()

    def log_message(self, *arguments):
        pass


def with_checksums(files, name="SHA256SUMS.txt", folder=""):
    sums = "".join(f"{hashlib.sha256(body).hexdigest()} {path}\n" for path, body in files.items())
    return {folder + path: body for path, body in (files | {name: sums.encode()}).items()}


def status_of(cli, name):
    return {row["name"]: row["status"] for row in cli("data", "list", "--json").json}[name]


@pytest.fixture
def mirror(monkeypatch, tmp_path):
    monkeypatch.setenv("ECGBIO_DATA", str(tmp_path / "data"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(download, "WAITS_S", (0.01, 0.02, 0.04))
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files = with_checksums({FILE: SIGNAL, "picture.png": b"not needed"})
        server.asked, server.times, server.troubles = [], [], {}
        server.compressed = set()
        server.cut = server.gate = None
        server.url = "--url", f"http://127.0.0.1:{server.server_port}"
        server.command = "data", "fetch", "ecgid", *server.url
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


def test_resumes_within_a_file_for_as_long_as_it_gets_further(cli, mirror):
    mirror.cut = 2 * 8192
    assert cli(*mirror.command).code == 0
    assert [start for name, start in mirror.asked if name == FILE] == [*range(0, 102_400, 16_384)]
    assert mirror.target.read_bytes() == SIGNAL


@pytest.mark.parametrize("is_listed_packed", [False, True])
def test_resumes_a_file_that_the_server_sends_compressed(cli, mirror, is_listed_packed):
    packed = gzip.compress(SIGNAL, compresslevel=0)
    expected = packed if is_listed_packed else SIGNAL
    mirror.files = with_checksums({FILE: expected}) | {FILE: packed}
    mirror.compressed, mirror.cut = {FILE}, 2 * 8192
    assert cli(*mirror.command).code == 0
    assert [start for name, start in mirror.asked if name == FILE] == [*range(0, 102_400, 16_384)]
    assert [path.read_bytes() for path in mirror.target.parent.iterdir()] == [expected]


def test_resumes_what_an_earlier_run_left(cli, mirror):
    mirror.target.parent.mkdir(parents=True)
    mirror.target.with_suffix(".dat.part").write_bytes(SIGNAL[:999])
    cli(*mirror.command)
    assert (mirror.asked[-1], mirror.target.read_bytes()) == ((FILE, 999), SIGNAL)


@pytest.mark.parametrize("name", [FILE, "SHA256SUMS.txt"])
@pytest.mark.parametrize("trouble", [429, 503, "hang up", "silence"])
def test_passing_trouble_is_waited_out(cli, mirror, monkeypatch, name, trouble):
    if trouble == "silence":
        monkeypatch.setattr(download, "TIMEOUT_S", 0.5)
    mirror.troubles[name] = [(trouble,)]
    assert (cli(*mirror.command).code, mirror.target.read_bytes()) == (0, SIGNAL)
    assert not mirror.troubles[name]


@pytest.mark.parametrize("is_date", [False, True])
def test_no_request_comes_before_the_time_that_the_server_asks_for(cli, mirror, is_date):
    start = time.monotonic()
    mirror.troubles[FILE] = [(429, formatdate(time.time() + 2, usegmt=True) if is_date else "1")]
    assert cli(*mirror.command).code == 0
    assert mirror.times[-1] - start >= 1


def test_a_very_long_wait_is_left_to_the_user(cli, mirror):
    mirror.troubles[FILE] = [(503, "7200")]
    assert "asks to wait 120 minutes" in cli(*mirror.command).err


def test_a_set_is_incomplete_until_it_is_whole(cli, mirror, caplog):
    mirror.files = with_checksums({FILE: SIGNAL, "Person_01/rec_1.hea": b"rec_1 0"})
    mirror.troubles[FILE] = [(503,)] * 4
    assert status_of(cli, "ecgid") == "to fetch"
    ran = cli(*mirror.command)
    assert (ran.code, status_of(cli, "ecgid")) == (2, "incomplete")
    assert "(HTTP 503); the set still lacks 1 of its files" in ran.err
    assert len(ecgbio.entries("ecgid")) == 1
    assert "ecgid is incomplete" in caplog.text
    assert (cli(*mirror.command).code, status_of(cli, "ecgid")) == (0, "here")


def test_four_files_are_fetched_at_a_time(cli, mirror):
    mirror.files = with_checksums({f"{number}.dat": SIGNAL for number in range(8)})
    waiting = []  # how many files had been asked for each time that four were served
    mirror.gate = threading.Barrier(4, lambda: waiting.append(len(mirror.asked) - 1), timeout=20)
    assert "fetched 8 files" in cli(*mirror.command).out
    assert waiting == [4, 8]


def test_a_server_that_is_down_is_not_asked_for_every_file(cli, mirror):
    files = {f"{number}.dat": b"" for number in range(200)}
    mirror.files, mirror.troubles = with_checksums(files), {name: [(503,)] * 9 for name in files}
    assert "lacks 200 of its files" in cli(*mirror.command).err
    assert len({name for name, _ in mirror.asked}) < 50


def test_a_name_may_have_parameters(cli, mirror):
    assert "ptb: fetched 1 files" in cli("data", "fetch", "ptb:healthy=true", *mirror.url).out
    assert "'healthy'" in cli("data", "fetch", "ptb:helthy=true", *mirror.url).err


def test_only_the_excerpts_of_nsrdb_people_are_fetched(cli, mirror, tmp_path):
    mirror.files = with_checksums({f"sel{n}.dat": SIGNAL for n in (100, 17152, 17453)})
    cli("data", "fetch", "nsrdb-15min", *mirror.url)
    assert [path.name for path in tmp_path.rglob("sel*")] == ["sel17453.dat"]


@pytest.mark.parametrize("folder", ["training/", "training/A00/"])
def test_checksums_may_be_kept_by_folder(cli, mirror, folder):
    name = "training/A00/A00001.hea".removeprefix(folder)
    mirror.files = with_checksums({name: b"A00001 0"}, "SHA256SUMS", folder)
    assert cli("data", "fetch", "cinc2017", *mirror.url).code == 0
    assert [entry.key for entry in ecgbio.entries("cinc2017")] == ["training/A00/A00001"]


def test_a_damaged_download_is_not_kept(cli, mirror):
    mirror.files["Person_01/rec_1.dat"] = SIGNAL[::-1]
    assert "checksum" in cli(*mirror.command).err
    assert list(mirror.target.parent.iterdir()) == []


def test_a_listed_name_cannot_leave_the_folder(cli, mirror, tmp_path):
    # The file is served with the right checksum, so only its name can keep it from being stored.
    mirror.files = with_checksums({"../../outside.dat": SIGNAL}) | {"outside.dat": SIGNAL}
    assert "outside the data set's folder" in cli(*mirror.command).err
    assert not list(tmp_path.rglob("outside*"))
