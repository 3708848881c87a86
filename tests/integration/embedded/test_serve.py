import pytest

from pathmarket.client import Client
from tests.support.waiting import PATIENCE_S


def test_keygen_keeps_what_is_there(terminal, tmp_path):
    file = tmp_path / "new folder" / "key"
    assert terminal.run("keygen", file) == (0, f"Wrote a new key to {file}.\n")
    key = file.read_text()
    assert file.stat().st_mode & 0o777 == 0o600
    assert terminal.run("keygen", file) == (0, f"Kept the key in {file}.\n")
    assert file.read_text() == key

    file.write_text("notes")
    assert terminal.run("keygen", file)[0] == 2
    assert file.read_text() == "notes"


def test_serve_loads_one_service_and_stops_on_sigterm(terminal, redis_url, tmp_path):
    key = "o" * 30
    job = terminal.start(
        *("serve", "repository", "--listen", "127.0.0.1:0"),
        PATHMARKET_REDIS_URL=redis_url,
        PATHMARKET_REDIS_PREFIX=f"{tmp_path.name}:",
        PATHMARKET_SERVICE_KEY="s" * 30,
        PATHMARKET_OPERATOR_KEY=key,
        PYTHONPROFILEIMPORTTIME="1",
    )
    with Client(job.expect(r"\] ready +address=(\S+) ")[1], key) as client:
        assert client.get_account().name == "operator"
    job.terminate()
    assert job.wait(PATIENCE_S) == 0
    assert "pathmarket.repository.store" in job.output
    for module in "numba", "pathmarket.planner", "pathmarket.contract", "pathmarket.embedded":
        assert module not in job.output


@pytest.mark.parametrize(
    ("listen", "cause"), [("127.0.0.1:0", "PATHMARKET_SERVICE_KEY_FILE"), ("127.0.0.1:99999", "--listen")]
)
def test_serve_names_what_is_wrong(terminal, listen, cause):
    code, output = terminal.run("serve", "contract", "--listen", listen)
    assert code == 2
    assert cause in output
