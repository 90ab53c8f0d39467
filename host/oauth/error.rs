//! What a client is told when its request is refused.

use serde::Serialize;

use crate::base::fault::Fault;
use crate::login::{Answer, Notice, NoticeKind};
use crate::standing::Lapse;

/// An error of RFC 6749 and its extensions. All of it is public.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct OAuthError {
    pub error: String,
    pub error_description: String,
}

impl OAuthError {
    /// The description is kept to the characters that RFC 6749 allows, which also fit a header.
    pub fn new(error: &str, description: impl AsRef<str>) -> Self {
        let allowed = |character| match character {
            '"' => '\'',
            ' '..='[' | ']'..='~' => character,
            _ => '?',
        };
        Self {
            error: error.into(),
            error_description: description.as_ref().chars().take(500).map(allowed).collect(),
        }
    }

    pub fn invalid_request(description: impl AsRef<str>) -> Self {
        Self::new("invalid_request", description)
    }

    pub fn invalid_token() -> Self {
        Self::new("invalid_token", "The access token is malformed, expired or revoked.")
    }

    pub fn too_many_requests() -> Self {
        Self::new("too_many_requests", "This address has begun too many logins; wait a minute.")
    }

    pub fn invalid_grant(description: impl AsRef<str>) -> Self {
        Self::new("invalid_grant", description)
    }
}

impl From<Lapse> for OAuthError {
    fn from(lapse: Lapse) -> Self {
        Self::invalid_grant(lapse.description())
    }
}

impl From<OAuthError> for Answer {
    fn from(OAuthError { error, error_description }: OAuthError) -> Self {
        Self::Notice(Notice {
            error: Some(error),
            message: Some(error_description),
            ..Notice::new(NoticeKind::Invalid)
        })
    }
}

/// A refusal, or a failure of the server.
#[derive(Debug)]
pub enum Error {
    Refused(OAuthError),
    Fault(Fault),
}

impl From<OAuthError> for Error {
    fn from(error: OAuthError) -> Self {
        Self::Refused(error)
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

impl Error {
    /// A refusal as the page that a browser gets.
    pub fn answer(self) -> Result<Answer, Fault> {
        match self {
            Self::Refused(error) => Ok(error.into()),
            Self::Fault(fault) => Err(fault),
        }
    }
}
