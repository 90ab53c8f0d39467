"""Adds the claim `staff` to access tokens: whether the user has one of certain roles."""

import json
from dataclasses import dataclass, field

from componentize_py_types import Err
from wit_world import exports
from wit_world.exports.descriptor import ConfigError, Manifest
from wit_world.imports import host, token_responses


@dataclass
class Config:
    # Who counts as staff.
    roles: list[str] = field(default_factory=lambda: ["admin", "manager"])


def config() -> Config:
    return Config(**json.loads(host.config()))


class UpdateToken(exports.UpdateToken):
    def update(self, response: token_responses.TokenResponse) -> token_responses.Decision:
        # A client-credentials token has no user.
        user = response.user()
        is_staff = user is not None and any(role in config().roles for role in user.roles())
        response.set_claim(token_responses.ClaimSet.ACCESS_TOKEN, "staff", json.dumps(is_staff))
        return token_responses.Decision_Issue()


class Descriptor(exports.Descriptor):
    def describe(self) -> Manifest:
        roles = {"type": "array", "items": {"type": "string"}}
        schema = {"type": "object", "properties": {"roles": roles}, "additionalProperties": False}
        return Manifest(
            name="staff-claim",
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
            if key != "roles":
                raise Err(ConfigError(key, "unknown key; there is only `roles`"))
            if not isinstance(value, list) or not all(isinstance(item, str) for item in value):
                raise Err(ConfigError(key, "expected a list of names"))
