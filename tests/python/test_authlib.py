"""Python's Authlib against a running server, which the Rust tests start and name in the environment."""

import html
import os
import re
import unittest
from typing import Any

import requests
from authlib.common.security import generate_token
from authlib.integrations.requests_client import OAuth2Session
from authlib.oauth2.rfc7523 import PrivateKeyJWT
from authlib.oidc.core import CodeIDToken
from authlib.oidc.discovery import OpenIDProviderMetadata
from joserfc import jwt
from joserfc.jwk import ECKey, KeySet

ISSUER = os.environ["ISSUER"]
METADATA: dict[str, Any] = requests.get(f"{ISSUER}/.well-known/openid-configuration").json()


def sign_in(url: str) -> str:
    """Plays the browser, and returns where it is sent in the end."""
    with requests.Session() as browser:
        page = browser.get(url)
        form = {name: html.unescape(value) for name, value in re.findall(r'name="(_turn)" value="([^"]+)"', page.text)}
        form |= {"username": "member", "password": "member-password-for-tests"}
        url = browser.post(page.url, form, allow_redirects=False).headers["location"]
        return browser.get(url, allow_redirects=False).headers["location"]


class Authlib(unittest.TestCase):
    def whole_flow(self, client: OAuth2Session) -> None:
        nonce, verifier = generate_token(), generate_token(48)
        url, state = client.create_authorization_url(
            METADATA["authorization_endpoint"], nonce=nonce, code_verifier=verifier
        )
        tokens = client.fetch_token(
            METADATA["token_endpoint"], authorization_response=sign_in(url), state=state, code_verifier=verifier
        )
        signed = jwt.decode(tokens["id_token"], KeySet.import_key_set(requests.get(METADATA["jwks_uri"]).json()))
        expected = {"nonce": nonce, "client_id": "web", "access_token": tokens["access_token"]}
        claims = CodeIDToken(signed.claims, signed.header, {"iss": {"values": [ISSUER]}}, expected)
        claims.validate(leeway=5)

        refreshed = client.refresh_token(METADATA["token_endpoint"])
        self.assertEqual(client.get(METADATA["userinfo_endpoint"]).json()["sub"], claims["sub"])
        self.assertEqual(
            client.revoke_token(METADATA["revocation_endpoint"], refreshed["refresh_token"]).status_code, 200
        )
        self.assertFalse(
            client.introspect_token(METADATA["introspection_endpoint"], refreshed["access_token"]).json()["active"]
        )

    def session(self, secret: str | ECKey, method: str) -> OAuth2Session:
        client = OAuth2Session(
            "web",
            secret,
            token_endpoint_auth_method=method,
            revocation_endpoint_auth_method=method,
            scope="openid email",
            redirect_uri=os.environ["CALLBACK"],
            code_challenge_method="S256",
        )
        self.addCleanup(client.close)
        return client

    def test_metadata_is_valid(self) -> None:
        os.environ["AUTHLIB_INSECURE_TRANSPORT"] = "1"
        metadata = OpenIDProviderMetadata(METADATA)
        metadata.validate()
        self.assertEqual(metadata["issuer"], ISSUER)

    def test_with_a_secret(self) -> None:
        for method in ("client_secret_basic", "client_secret_post"):
            self.whole_flow(self.session("web-secret-for-tests", method))

    def test_with_a_key(self) -> None:
        client = self.session(ECKey.import_key(os.environ["PRIVATE_KEY"]), "private_key_jwt")
        client.register_client_auth_method(PrivateKeyJWT(METADATA["token_endpoint"], alg="ES256"))
        self.whole_flow(client)


if __name__ == "__main__":
    unittest.main()
