import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecgbio_server.options import Identifying, Monitoring, Verifying, looks_like

VERIFY = "/people/Ann/verify"
OPTIONS = sorted({*Verifying.model_fields, *Identifying.model_fields, *Monitoring.model_fields})


def test_an_option_counts_wherever_it_stands(server, fresh, as_file):
    file = as_file(fresh(), "a.csv")
    answers = [
        server.post(VERIFY, fresh(), threshold=0.999),
        server.post(VERIFY, fresh(), in_body={"threshold": 0.999}),
        server.post("/identify", fresh(), in_body={"threshold": 0.999}, threshold="0.9990"),
        server.upload(VERIFY, ("a.csv", file.read_bytes()), threshold=0.999),
    ]
    for answer in answers:
        assert (answer.json()["threshold"], answer.json()["accepted"]) == (0.999, False)
    in_body = server.post(VERIFY, fresh(), in_body={"fmr": 0.1, "update": True}).json()
    assert in_body["updated"]
    assert in_body["threshold"] < server.post(VERIFY, fresh()).json()["threshold"]


def test_samples_take_their_rate_and_unit_from_the_address(server):
    body = {"samples": [1, None], "unit": None}
    answer = server.call("POST", "/inspect?fs=100&unit=uv", json=body).json()
    assert (answer["fs"], answer["unit"], answer["samples"]) == (100, "uV", [1, None])


def test_two_values_that_conflict_are_refused(server, fresh):
    twice = json.dumps({"samples": [1], "fs": 250})[:-1] + ', "fs": 500}'
    answers = [
        server.post(VERIFY, fresh(), unit="uV"),
        server.post(VERIFY, fresh(), in_body={"threshold": 0.9}, threshold=0.5),
        server.post(VERIFY, fresh(), fmr=[0.1, 0.01]),
        server.upload("/inspect?fs=100", ("a.txt", "1\n2"), fs=200),
        server.call("POST", "/inspect", data=twice),
    ]
    for answer in answers:
        assert (answer.status_code, answer.json()["error"][-12:]) == (400, "give it once")
    assert server.post(VERIFY, fresh(), unit="mv", fs=250).ok


@pytest.mark.parametrize("looser", [{"threshold": 0}, {"fmr": 0.5}, {"update": True}])
def test_the_limited_token_cannot_loosen_through_the_body(server, fresh, looser):
    assert server.post(VERIFY, fresh(), "door-secret", in_body=looser).status_code == 403


def test_a_misspelt_key_is_refused_and_any_other_is_named(server, fresh):
    for misspelt in ({"in_body": {"treshold": 0.99}}, {"treshold": 0.99}):
        assert "`threshold`" in server.post(VERIFY, fresh(), **misspelt).json()["error"]
    others = {"device": {"id": 1}, "record": "r-17", "top": 3}
    answer = server.post(VERIFY, fresh(), in_body=others, client="app").json()
    assert answer["accepted"]
    for key, warning in zip(["client", *others], answer["warnings"], strict=True):
        assert key in warning


def test_an_address_may_not_hold_an_option_that_its_route_lacks(server, fresh):
    assert server.post("/identify", fresh(), fmr=0.001).status_code == 400
    assert server.call("DELETE", "/people/Ann?recording=1").status_code == 400
    assert "Ann" in server.people()


def test_a_default_beside_a_threshold_is_warned_of(server, fresh):
    [warning] = server.post(VERIFY, fresh(), fmr=0.01, threshold=0.5).json()["warnings"]
    assert "`fmr` has no effect" in warning


@pytest.mark.parametrize(
    "key", ["Fs", "frm", "fnmr", "top_k", "units", "thresh", "treshhold", "updat", "personel"]
)
def test_slips_look_like_an_option(key):
    assert any(looks_like(key, option) for option in OPTIONS)


@pytest.mark.parametrize(
    "key",
    [
        "ts",
        "fw",
        "to",
        "fmt",
        "stop",
        "date",
        "person",
        "uuid",
        "name",
        "record_id",
        "recorded",
        "updated_at",
        "time",
        "_",
    ],
)
def test_a_clients_own_keys_do_not(key):
    assert not any(looks_like(key, option) for option in [*OPTIONS, "samples", "token", "file"])


@settings(derandomize=True, database=None)
@given(st.sampled_from(OPTIONS), st.data())
def test_any_doubled_letter_is_a_slip(option, data):
    place = data.draw(st.integers(0, len(option) - 1))
    assert looks_like(option[: place + 1] + option[place:], option)
