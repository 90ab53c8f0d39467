import unittest
from unittest.mock import Mock, patch

from wit_world.imports import logins

import app


@patch("app.host.config", lambda: '{"roles": ["admin"]}')
@patch("app.run", lambda plugin: f"run {plugin}")
class RoleBasedTest(unittest.TestCase):
    def after_password(self, role: str, end: logins.StepEnd) -> object:
        login = Mock()
        login.user().roles.return_value = [role]
        return app.PersonAuthentication().step(login, logins.Event_StepEnded(logins.StepReport("password", end)))

    def test_only_listed_roles_give_a_code(self) -> None:
        self.assertEqual(self.after_password("admin", logins.StepEnd_Success()), "run otp")
        self.assertEqual(self.after_password("guest", logins.StepEnd_Success()), logins.Outcome_Success())

    def test_a_cancelled_step_fails_the_login(self) -> None:
        self.assertIsInstance(self.after_password("guest", logins.StepEnd_Abort()), logins.Outcome_Fail)
