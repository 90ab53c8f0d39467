import unittest
from unittest.mock import Mock, patch

from wit_world.imports.password_grants import Verdict_Accept, Verdict_Deny

import app


@patch("app.host.config", lambda: '{"closed_clients": ["legacy"]}')
class ClientGateTest(unittest.TestCase):
    def test_only_closed_clients_are_refused(self) -> None:
        for client, verdict in [("legacy", Verdict_Deny), ("web", Verdict_Accept)]:
            grant = Mock()
            grant.client().id.return_value = client
            self.assertIsInstance(app.Ropc().authenticate(grant), verdict)
