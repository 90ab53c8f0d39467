import unittest
from unittest.mock import Mock, patch

from wit_world.imports.token_responses import ClaimSet

import app


@patch("app.host.config", lambda: '{"roles": ["admin"]}')
class StaffClaimTest(unittest.TestCase):
    def test_only_listed_roles_are_staff(self) -> None:
        for role, claim in [("admin", "true"), ("guest", "false")]:
            response = Mock()
            response.user().roles.return_value = [role]
            app.UpdateToken().update(response)
            response.set_claim.assert_called_once_with(ClaimSet.ACCESS_TOKEN, "staff", claim)
