"""Asks everybody for their password, and people with certain roles for a one-time code too."""

import json
from dataclasses import dataclass, field

from componentize_py_types import Err
from wit_world import exports
from wit_world.exports.descriptor import ConfigError, Manifest
from wit_world.imports import host, logins


@dataclass
class Config:
    # Who must give a one-time code.
    roles: list[str] = field(default_factory=lambda: ["admin", "manager"])


def config() -> Config:
    return Config(**json.loads(host.config()))


def run(plugin: str) -> logins.Outcome:
    call = logins.StepCall()
    call.offer(plugin, None)
    return logins.Outcome_RunStep(call)


class PersonAuthentication(exports.PersonAuthentication):
    def step(self, login: logins.Login, event: logins.Event) -> logins.Outcome:
        if not isinstance(event, logins.Event_StepEnded):
            return run("password")
        end, user = event.value.end, login.user()
        if isinstance(end, logins.StepEnd_Failure):
            return logins.Outcome_Fail(end.value)
        if not isinstance(end, logins.StepEnd_Success) or user is None:
            message = "The sign-in was not completed."
            return logins.Outcome_Fail(logins.Failure("access_denied", message, logins.Audience.CLIENT))
        if event.value.plugin == "password" and set(user.roles()) & set(config().roles):
            return run("otp")
        return logins.Outcome_Success()

    def logged_out(self, logout: logins.Logout) -> str | None:
        return None


class Descriptor(exports.Descriptor):
    def describe(self) -> Manifest:
        roles = {"type": "array", "items": {"type": "string"}}
        schema = {"type": "object", "properties": {"roles": roles}, "additionalProperties": False}
        return Manifest(
            name="role-based",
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
