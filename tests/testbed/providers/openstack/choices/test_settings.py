"""The keys that are checked with no cloud."""

import gzip

import pytest

from optimizer.inputs.errors import InputError
from testbed.providers.base import age_text
from testbed.providers.openstack.choices.user_data import read_user_data
from testbed.scenario import load_scenario
from tests.testbed.deployment.samples import scenario


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            'floating_ip = "203.0.113"',
            'provider.floating_ip = "203.0.113". Write true or false, or an address',
        ),
        ("floating_ip = 1", "provider.floating_ip = 1. Write true or false"),
        ('floating_ip = "203.0.113.7"', '"203.0.113.7" needs external_network'),
        ('security_group = false\nssh_from = ["192.0.2.0/24"]', "rule of the security group"),
        ('spread_caches = "prefer"\nscheduler_hints = {group = "x"}', "one server group only"),
        ('scheduler_hints = "reservation=1"', r'provider.scheduler_hints = .*\{ key = "value" \}'),
        ("make_ports = false", "Name it in `network`"),
        ('metadata = {"a/b" = "c"}', "provider.metadata.*Nova refuses the key 'a/b'"),
        ('metadata = {testbed_role = "c"}', "Rename 'testbed_role'"),
        ('metadata = {a.b = "c"}', "has a dot in quotes"),
        (f'metadata = {{a = "{"x" * 256}"}}', "256 characters"),
    ],
)
def test_a_setting_that_could_not_take_effect_is_refused(tmp_path, keys, message):
    path = tmp_path / "testbed.toml"
    path.write_text(scenario(extra=f'[provider]\nkind = "openstack"\nimage = "debian"\n{keys}\n'))
    with pytest.raises(InputError, match=message):
        load_scenario(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "No such file"),
        (b"", "cloud-init would ignore"),
        (b"packages: [hello]\n", "cloud-init would ignore.*#cloud-config"),
        (b"#cloud-config\napt install hello\n", "key: value"),
        (b"#cloud-config\na: 1\npassword: *hunter2\n", r"not valid YAML at line 3\.$"),
        (b"#!/bin/sh\n" + b"#" * 49_140, "49,150 bytes, and Nova takes 49,149"),
    ],
    ids=["missing", "empty", "no heading", "no keys", "bad YAML", "too long"],
)
def test_user_data_that_would_be_passed_over_is_refused(tmp_path, content, message):
    if content is not None:
        (tmp_path / "data").write_bytes(content)
    with pytest.raises(InputError, match=f"provider.user_data: .*{message}"):
        read_user_data("data", tmp_path / "testbed.toml")


def test_gzipped_user_data_is_sent_as_it_is(tmp_path):
    packed = gzip.compress(b"#!/bin/sh\n" + b"true\r\n" * 20_000)
    (tmp_path / "data.gz").write_bytes(packed)
    assert read_user_data("data.gz", tmp_path / "testbed.toml") == packed


def test_an_age_is_told_in_its_two_largest_units():
    ages = [59, 60, 3599, 12_000, 86_400, 200_000]
    assert list(map(age_text, ages)) == ["59 s", "1 min", "59 min", "3 h 20 min", "1 day 0 h", "2 days 7 h"]
