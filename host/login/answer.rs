//! What a browser gets. `http` draws it.

use serde::Serialize;
use serde_json::Value;

use super::Screen;
use crate::users::Username;

pub enum Answer {
    Leave(Link),
    /// A page of a login, whose forms post to `url`.
    Screen {
        screen: Box<Screen>,
        caption: Caption,
        url: String,
    },
    /// One of the server's own pages.
    View {
        template: &'static str,
        context: Value,
    },
    Notice(Notice),
}

impl Answer {
    pub fn redirect(url: impl Into<String>) -> Self {
        Self::Leave(Link::get(url))
    }
}

/// A way to another page: a GET, or with `fields` a POST.
pub struct Link {
    pub url: String,
    pub fields: Option<Vec<(String, String)>>,
}

impl Link {
    pub fn get(url: impl Into<String>) -> Self {
        Self { url: url.into(), fields: None }
    }
}

/// What a login's pages say that it is for.
#[derive(Default, Serialize)]
pub struct Caption {
    /// None for the server's own pages.
    pub client: Option<String>,
    /// The user, the action and the resource of an access challenge.
    pub access: Option<Value>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum NoticeKind {
    /// The request names no place that an error could safely be sent to.
    Invalid,
    Refused,
    Fault,
    Busy,
    TooMany,
    Expired,
    OtherBrowser,
    NotFound,
    SignedOut,
    DeviceConnected,
    /// A challenge, a request for approval or an emailed link that can no longer be used.
    LinkOver,
    Confirmed,
    ResetSent,
    PasswordChanged,
}

/// A page that ends something.
pub struct Notice {
    pub kind: NoticeKind,
    pub message: Option<String>,
    /// An OAuth error code.
    pub error: Option<String>,
    /// Leads to a line in the log.
    pub reference: Option<String>,
    pub client: Option<String>,
    /// Who is signed in, for a person who may have to sign out first.
    pub username: Option<Username>,
    pub back: Option<Link>,
}

impl Notice {
    pub fn new(kind: NoticeKind) -> Self {
        Self { kind, message: None, error: None, reference: None, client: None, username: None, back: None }
    }
}

impl From<NoticeKind> for Answer {
    fn from(kind: NoticeKind) -> Self {
        Self::Notice(Notice::new(kind))
    }
}
