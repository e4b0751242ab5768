"""A report is safe to send, and keeps the settings that are plainly no secret."""

import json

import pytest

import shortlist
from shortlist.reports.redaction import LEFT_OUT, Redactor

LONG = "Zq8x7Lm2Pw9Rt4Vb6Ny3Kd"


@pytest.mark.parametrize(
    ("model", "secret"),
    [
        ({"params": {"apiKey": "opensesame"}}, "opensesame"),
        ({"params": {"db": {"user": "me", "password": "opensesame"}}}, "opensesame"),
        ({"params": {"credentials": {"first": ["opensesame"]}}}, "opensesame"),
        ({"params": {"pin": 482913}}, "482913"),
        ({"params": {"key": "hunter2"}}, "hunter2"),
        ({"params": {"handle": "ab-90210"}}, "90210"),
        ({"params": {"dsn": "postgresql://me:opensesame@db/x"}}, "opensesame"),
        ({"params": {"dsn": "Server=db;Uid=me;Pwd=opensesame;"}}, "opensesame"),
        ({"params": {"url": "https://api.test/run?city=Oslo&key=opensesame"}}, "opensesame"),
        ({"params": {"url": "https://api.test/run?access_token=opensesame&n=1"}}, "opensesame"),
        ({"params": {"hook": f"https://hooks.test/services/{LONG}"}}, LONG),
        ({"params": {"headers": {"Authorization": "Bearer opensesame"}}}, "opensesame"),
        ({"command": ["sim", "--token", "opensesame", "{x}"]}, "opensesame"),
        ({"command": ["sim", "--db-password=opensesame"]}, "opensesame"),
        ({"command": ["sim", LONG]}, LONG),
        ({"command": ["curl", "-u", "me:opensesame"]}, "opensesame"),
        ({"command": ["curl", "-H", "X-Api-Key: opensesame"]}, "opensesame"),
        ({"command": ["curl", "-H", "Authorization: Bearer opensesame"]}, "opensesame"),
        ({"command": ["sh", "-c", "PGPASSWORD=opensesame sim --api-key opensesame {x}"]}, "opensesame"),
        ({"inputs": {"run.ini": "servers = {x}\nlicense_key = opensesame\n"}}, "opensesame"),
        ({"source": "API_KEY: str = 'opensesame'"}, "opensesame"),
        ({"source": f"client = Client('{LONG}')"}, LONG),
        ({"modules": {"db": {"source": 'connect(user="me", password="open sesame")'}}}, "sesame"),
    ],
)
def test_a_secret_is_left_out_wherever_it_is_written(model, secret):
    clean = json.dumps(Redactor().job({"model": model}))
    assert secret not in clean and LEFT_OUT in clean


@pytest.mark.parametrize(
    "model",
    [
        {"params": {"policy": "fifo", "sort_key": "wait", "max_tokens": 4096, "bypass": "yes", "author": "Kim"}},
        {"params": {"data": "demand2024.csv", "start": "2024-01-31", "queue": "M/M/1", "rates": [0.5, 1200]}},
        {"command": ["python3", "-u", "model.py", "--seed={seed}", "-p", "8080", "--token={token}", "1e-05"]},
        {"command": ["sh", "-c", "echo {x}.{seed}"]},
        {"source": "def simulate(x, token, rng):\n    key = 'wait'\n    token = rng.normal(0.12345678901234567e-10)"},
    ],
)
def test_ordinary_settings_and_code_stay(model):
    assert Redactor().job({"model": model}) == {"model": model}


def test_a_report_holds_no_secret_of_the_job_its_source_or_its_errors(tmp_path):
    def simulate(x, api_key, rng):
        password = "opensesame"
        if x == 5:
            raise ValueError(f"{api_key} and {password} were refused")
        return rng.normal(x)

    asked = {"goal": "max", "delta": 1, "seed": 1, "on_error": "drop", "workers": 0}
    result = shortlist.select(simulate, {"x": [1, 5, 9]}, model_params={"api_key": "rhubarb"}, **asked)
    result.job["workers"]["runtime_env"] = {"pip": ["git+https://me:custard@git.test/m.git"]}
    page = result.report(tmp_path / "report.html").read_text()
    assert [word for word in ("opensesame", "rhubarb", "custard") if word in page] == []
    assert "were refused" in page and f"Fill in each {LEFT_OUT}" in page
    assert result.job["model"]["params"] == {"api_key": "rhubarb"}
