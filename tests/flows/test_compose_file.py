"""What `docker-compose config` does not check."""

import re

import pytest

from tests.services import ROOT, SERVICES, image_environment
from valuation.flows import NO_TELEMETRY

DOCKERFILE = (ROOT / "Dockerfile").read_text()


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_is_pinned_checked_on_loopback_and_holds_no_password(name):
    service = SERVICES[name]
    assert service.get("build") == "." or re.search(r":v?\d+\.\d+", service["image"])
    assert "healthcheck" in service or service["restart"] == "no"
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
    for key, value in service.get("environment", {}).items():
        assert "PASSWORD" not in key or re.fullmatch(r"\$\{\w+_PASSWORD:(\?.+|-)\}", value)
    for other, need in service.get("depends_on", {}).items():
        assert ("healthcheck" in SERVICES[other]) == (need["condition"] == "service_healthy")


def test_the_image_is_pinned_has_its_sources_and_does_not_run_as_root():
    assert all(re.search(r":\d+\.\d+\.\d+", line) for line in re.findall("FROM .*", DOCKERFILE))
    assert re.findall(r"(?m)^USER (\w+)", DOCKERFILE) == ["valuation"]
    let_in = re.findall(r"(?m)^!(.*)", (ROOT / ".dockerignore").read_text())
    copied = " ".join(re.findall(r"(?m)^COPY (?!--from)(.*) \S+$", DOCKERFILE)).split()
    assert sorted(copied) == sorted(let_in)
    assert all((ROOT / name).exists() for name in copied)
    assert image_environment() == NO_TELEMETRY


def test_the_example_settings_name_every_variable_and_no_password():
    example = dict(re.findall(r"(?m)^(\w+)=(.*)", (ROOT / ".env.example").read_text()))
    assert set(example) == set(re.findall(r"\$\{(\w+)", (ROOT / "docker-compose.yml").read_text()))
    assert {value for key, value in example.items() if "PASSWORD" in key} == {""}
    assert (ROOT / example["CLOSE_FOLDER"] / "close.toml").is_file()
