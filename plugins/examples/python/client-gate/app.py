"""Closes the password grant to certain clients. For the others, the server checks the password."""

import json
from dataclasses import dataclass, field

from componentize_py_types import Err
from wit_world import exports
from wit_world.exports.descriptor import ConfigError, Manifest
from wit_world.imports import host, password_grants


@dataclass
class Config:
    # The clients whose users must sign in through a browser.
    closed_clients: list[str] = field(default_factory=list)


def config() -> Config:
    return Config(**json.loads(host.config()))


class Ropc(exports.Ropc):
    def authenticate(self, grant: password_grants.PasswordGrant) -> password_grants.Verdict:
        if grant.client().id() in config().closed_clients:
            return password_grants.Verdict_Deny("Sign in through a browser.")
        return password_grants.Verdict_Accept()


class Descriptor(exports.Descriptor):
    def describe(self) -> Manifest:
        closed_clients = {"type": "array", "items": {"type": "string"}}
        schema = {"type": "object", "properties": {"closed_clients": closed_clients}, "additionalProperties": False}
        return Manifest(
            name="client-gate",
            version="0.1.0",
            title="",
            capabilities=[],
            config_schema=json.dumps(schema),
            files=[],
            properties="{}",
        )

    def check_config(self) -> None:
        """Runs at load, so that the operator learns of a mistake before anybody signs in."""
        for key, value in json.loads(host.config()).items():
            if key != "closed_clients":
                raise Err(ConfigError(key, "unknown key; there is only `closed_clients`"))
            if not isinstance(value, list) or not all(isinstance(item, str) for item in value):
                raise Err(ConfigError(key, "expected a list of names"))
