//! One HTTP exchange as the layers below `http` see it: who came, and what to hand them.

use std::net::IpAddr;
use std::sync::{Mutex, MutexGuard};

use http::{HeaderMap, HeaderName, HeaderValue};

pub struct Visit {
    /// The caller's address, with trusted proxies looked through.
    pub address: IpAddr,
    pub headers: HeaderMap,
    /// Portico's own cookies, without the prefix that they have on the wire.
    cookies: Vec<(String, String)>,
    reply: Mutex<Reply>,
}

/// What the response should carry beside its content.
#[derive(Default)]
pub struct Reply {
    pub cookies: Vec<SetCookie>,
    pub headers: Vec<(HeaderName, HeaderValue)>,
}

pub struct SetCookie {
    pub name: String,
    pub value: String,
    /// `None` lasts until the browser closes; 0 removes the cookie.
    pub seconds: Option<u64>,
}

impl Visit {
    pub fn new(address: IpAddr, headers: HeaderMap, cookies: Vec<(String, String)>) -> Self {
        Self { address, headers, cookies, reply: Mutex::default() }
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    pub fn cookies(&self) -> impl Iterator<Item = (&str, &str)> {
        self.cookies.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }

    /// A browser sends the cookie with the longest path first, which is this issuer's.
    pub fn cookie(&self, name: &str) -> Option<&str> {
        self.cookies().find(|(sent, _)| *sent == name).map(|(_, value)| value)
    }

    pub fn set_cookie(&self, name: impl Into<String>, value: impl Into<String>, seconds: Option<u64>) {
        self.reply().cookies.push(SetCookie { name: name.into(), value: value.into(), seconds });
    }

    pub fn add_to_reply(&self, more: Reply) {
        let mut reply = self.reply();
        reply.cookies.extend(more.cookies);
        reply.headers.extend(more.headers);
    }

    pub fn take_reply(&self) -> Reply {
        std::mem::take(&mut self.reply())
    }

    fn reply(&self) -> MutexGuard<'_, Reply> {
        crate::locked(&self.reply)
    }
}
