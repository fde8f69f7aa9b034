"""The `[[tokens]]` of the settings file, and settings in another letter case."""

import re

import pytest

from enforcer.errors import EnforcerError
from enforcer.service.credentials import embedded_broker_login
from enforcer.service.settings import load_settings

SECRET = "hunter2-hunter2"


def entry(name="desk", role="care", secret=f'token = "{SECRET}"'):
    return f'[[tokens]]\nname = "{name}"\nrole = "{role}"\n{secret}\n'


def loaded(folder, text, **variables):
    (folder / "settings.toml").write_text(text)
    environment = {f"ENFORCER_{name}": value for name, value in variables.items()}
    return load_settings({}, folder / "settings.toml", environment)


MISTAKES = [
    (entry() + entry("Desk", secret='token = "other"'), "tokens: two are named Desk"),
    (entry() + entry("other"), "tokens: desk and other have the same token"),
    (f'api_token = "{SECRET}"\n' + entry(), "api and desk have the same token; api_token is"),
    ('api_token = "other"\n' + entry("api"), "two are named api; api_token is"),
    (entry(secret='token = ""'), "tokens.desk.token: missing or empty"),
    (entry(secret=""), "tokens.desk.token: missing or empty"),
    (entry(secret=f'token = "{SECRET} "'), "tokens.desk.token: expected one line"),
    (entry(secret='token_file = "nowhere"'), "tokens.desk.token_file: nowhere: No such file"),
    (entry() + 'token_file = "x"', "give it or tokens.desk.token_file, not both"),
    (entry(role="boss"), "tokens.desk.role: expected one of 'read', 'care', 'admin', got 'boss'"),
    (entry(name=""), "tokens[1].name: expected up to 64"),
    (entry(name="a: ok"), "tokens[1].name: expected up to 64"),
    (f'tokens = ["{SECRET}"]', "tokens[1]: Expected `object`"),
]


@pytest.mark.parametrize(("text", "expected"), MISTAKES, ids=[each[1] for each in MISTAKES])
def test_a_mistake_is_named_and_the_token_is_not(tmp_path, text, expected):
    with pytest.raises(EnforcerError, match=re.escape(expected)) as caught:
        loaded(tmp_path, text)
    assert SECRET not in str(caught.value)


def test_tokens_are_no_variable(tmp_path):
    with pytest.raises(EnforcerError, match=r"^ENFORCER_TOKENS: give \S+ in the settings file$"):
        loaded(tmp_path, "", TOKENS=SECRET)


def test_a_named_token_counts_wherever_api_token_does(tmp_path, caplog):
    settings = loaded(tmp_path, entry(), HTTP="0.0.0.0:8080")
    assert embedded_broker_login(settings) is None
    assert "the API has a token, but the embedded broker is open" in caplog.text
    assert SECRET not in repr(settings.tokens)


def test_a_choice_may_be_in_any_letter_case(tmp_path):
    text = 'mqtt_version = "Auto"\nlog_format = "JSON"\n' + entry(role="Care")
    found = loaded(tmp_path, text, LOG_LEVEL="WARNING", SHADOW="TRUE")
    assert (found.mqtt_version, found.log_format, found.tokens[0].role) == ("auto", "json", "care")
    assert (found.log_level, found.shadow) == ("warning", True)


def test_a_name_is_the_same_however_its_accents_were_saved(tmp_path):
    assert loaded(tmp_path, entry(r"z\u0307aneta")).tokens[0].name == "żaneta"
