"""Nobody else gets in."""

import pytest

from facesheet_serve._address import Address
from facesheet_serve._gate import BODY_LIMIT
from support.served import TOKEN, served

HALF = {"command": [0.5] * 16}


@pytest.fixture(scope="module")
def client():
    with served() as client:
        yield client
        assert len(client.bench.mirror.commands) == 1, "only the rest was sent"


def test_every_route_is_described_and_needs_the_token(client):
    description = client.get("/openapi.json").json()
    routes = [
        (method, path) for path, methods in description["paths"].items() for method in methods
    ]
    assert {("get", "/api/state"), ("put", "/api/target"), ("post", "/api/park")} < set(routes)
    assert description["security"] == [{"token": []}]
    unlisted = [("get", "/api/view"), ("get", "/openapi.json"), ("get", "/docs"), ("put", "/")]
    for method, path in [*routes, *unlisted]:
        for wrong in ("", f"Bearer {TOKEN[:-1]}", f"Basic {TOKEN}", b"Bearer \xe9"):
            headers = {"Authorization": wrong, "Cookie": f"token={TOKEN}"}
            response = client.request(method, f"{path}?token={TOKEN}", json=HALF, headers=headers)
            assert response.status_code == 401
            assert TOKEN not in response.text
    assert client.get("/docs").status_code == 404


def test_only_the_pages_files_are_public_and_they_cannot_be_framed(client):
    page = client.get("/", headers={"Authorization": ""})
    assert page.headers["content-type"].startswith("text/html")
    assert "frame-ancestors 'none'" in page.headers["content-security-policy"]
    assert "set-cookie" not in page.headers
    for path in ("/%2e%2e/_gate.py", "/page/app.js", "/_gate.py"):
        assert client.get(path).status_code == 404


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Host": "other.example", "Origin": "http://other.example"},
        {"Host": "127.0.0.1.other.example"},
    ],
)
def test_another_site_is_refused_even_with_the_token(client, headers):
    for method in ("PUT", "OPTIONS"):
        response = client.request(method, "/api/command", json=HALF, headers=headers)
        assert response.status_code == 403
        assert not [name for name in response.headers if name.startswith("access-control")]


def test_a_tunnel_may_have_another_port(client):
    headers = {"Host": "localhost:9000", "Origin": "http://localhost:9000"}
    assert client.get("/api/bench", headers=headers).status_code == 200


def test_a_body_may_come_in_chunks_and_is_limited_either_way(client):
    for body in (b" " * (BODY_LIMIT + 1), iter([b" " * BODY_LIMIT] * 2)):
        huge = client.put("/api/target", content=body)
        assert (huge.status_code, "16 MB" in huge.text) == (413, True)
    chunked = client.put("/api/command", content=iter([b'{"command":', b"[0.5]}"]))
    assert "it has 1 values" in chunked.text


def test_a_wrong_method_or_route_is_shown_the_way(client):
    for method, path, status, way in [
        ("POST", "/api/state", 405, "takes GET."),
        ("POST", "/api/shape", 405, "takes GET or PUT."),
        ("GET", "/api/park", 405, "takes POST."),
        ("GET", "/state", 404, "/openapi.json"),
    ]:
        response = client.request(method, path)
        assert (response.status_code, way in response.json()["detail"]) == (status, True)


def test_another_address_gets_a_warning_and_answers_to_no_strange_name():
    assert Address("localhost", "127.0.0.1", 80).warning is None
    assert Address("::1", "::1", 80).answers_to("[::1]:80")
    everywhere = Address("0.0.0.0", "0.0.0.0", 8421)
    assert "in clear" in everywhere.warning
    assert "ssh -N -L 8421:127.0.0.1:8421" in everywhere.warning
    assert everywhere.answers_to("192.0.2.7:8421")
    assert not everywhere.answers_to("other.example:8421")


def test_a_weak_token_is_refused_and_not_repeated(cli, monkeypatch):
    monkeypatch.setenv("FACESHEET_TOKEN", "hunter2")
    result = cli("serve", "segmented", "--port=0")
    assert (result.status, "hunter2" in result.err) == (2, False)
