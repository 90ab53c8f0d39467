//! One HTTP exchange as the layers below `http` see it: who came, and what to hand them.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::{Arc, Mutex, MutexGuard};

use http::{HeaderMap, HeaderName, HeaderValue};

use crate::locked;
use crate::request::messages::{Catalog, Translator};

/// The first of each list that a `User-Agent` holds names it. Browsers also name those that they imitate.
const BROWSERS: &[(&str, &str)] = &[
    ("Edg", "Edge"),
    ("OPR/", "Opera"),
    ("Firefox/", "Firefox"),
    ("FxiOS/", "Firefox"),
    ("Chrome/", "Chrome"),
    ("CriOS/", "Chrome"),
    ("Safari/", "Safari"),
];
const SYSTEMS: &[(&str, &str)] = &[
    ("Android", "Android"),
    ("iPhone", "iPhone"),
    ("iPad", "iPad"),
    ("Windows", "Windows"),
    ("Mac OS", "macOS"),
    ("CrOS", "ChromeOS"),
    ("Linux", "Linux"),
];

pub struct Visit {
    /// The caller's address, with trusted proxies looked through.
    pub address: IpAddr,
    pub headers: HeaderMap,
    /// Portico's own cookies, without the prefix that they have on the wire.
    cookies: Vec<(String, String)>,
    reply: Mutex<Reply>,
    /// The request's `ui_locales`, and the messages of the plugins whose texts the answer shows.
    wording: Mutex<(String, Vec<Arc<Catalog>>)>,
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
        Self { address, headers, cookies, reply: Mutex::default(), wording: Mutex::default() }
    }

    pub fn by_nobody() -> Self {
        Self::new(Ipv4Addr::UNSPECIFIED.into(), HeaderMap::new(), Vec::new())
    }

    /// None for the visit of nobody.
    pub fn known_address(&self) -> Option<IpAddr> {
        Some(self.address).filter(|address| !address.is_unspecified())
    }

    /// The kind of browser and system, for people to tell their devices apart. It proves nothing.
    pub fn device(&self) -> Option<String> {
        let agent = self.header("user-agent")?;
        let find =
            |known: &[(&str, &'static str)]| Some(known.iter().find(|(mark, _)| agent.contains(mark))?.1);
        let names: Vec<_> = [BROWSERS, SYSTEMS].into_iter().filter_map(find).collect();
        (!names.is_empty()).then(|| names.join(", "))
    }

    /// Puts these languages before those of `Accept-Language`.
    pub fn prefer_languages(&self, ui_locales: Option<&str>) {
        if let Some(ui_locales) = ui_locales {
            locked(&self.wording).0 = ui_locales.into();
        }
    }

    pub fn add_messages(&self, catalog: Arc<Catalog>) {
        locked(&self.wording).1.push(catalog);
    }

    /// Translates for this visitor, with these catalogs before any that were added.
    pub fn translator(&self, first: &[&Arc<Catalog>]) -> Translator {
        let (ui_locales, added) = &*locked(&self.wording);
        let catalogs = first.iter().copied().chain(added).cloned().collect();
        Translator::new(catalogs, ui_locales, self.header("accept-language").unwrap_or_default())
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
        locked(&self.reply)
    }
}
