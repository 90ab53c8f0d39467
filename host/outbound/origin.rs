//! Origins that an operator allows, exactly or with a wildcard.

use serde::{Deserialize, Serialize};
use url::{Host, Url};

/// `https://api.example.com`, `https://*.example.com` or `https://*`, each with an optional port.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct OriginPattern {
    text: String,
    scheme: String,
    port: Option<u16>,
    /// The whole host, or for a wildcard what a host must end with.
    host: String,
    wildcard: bool,
}

impl TryFrom<String> for OriginPattern {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let cure =
            || format!("{text:?} is no origin; write one as \"https://api.example.com\", with no path");
        let wildcard = text.contains("://*");
        let url = Url::parse(&text.replacen("://*", "://x", 1)).map_err(|_| cure())?;
        let bare = url.as_str().trim_end_matches('/') == url.origin().ascii_serialization();
        let host =
            url.host_str().filter(|_| bare && matches!(url.scheme(), "http" | "https")).ok_or_else(cure)?;
        let host = if wildcard { host.strip_prefix('x').ok_or_else(cure)? } else { host };
        if host.contains('*') || (wildcard && !host.is_empty() && !host.starts_with('.')) {
            return Err(format!(
                "in {text:?}, `*` can only stand for the first labels, as in \"https://*.example.com\""
            ));
        }
        Ok(Self { scheme: url.scheme().into(), port: url.port(), host: host.into(), wildcard, text })
    }
}

impl From<OriginPattern> for String {
    fn from(pattern: OriginPattern) -> Self {
        pattern.text
    }
}

impl OriginPattern {
    pub fn matches(&self, url: &Url) -> bool {
        let host = url.host_str().unwrap_or_default();
        url.scheme() == self.scheme
            && url.port() == self.port
            && if self.wildcard { host.ends_with(&self.host) } else { host == self.host }
    }

    pub fn covers_every_host(&self) -> bool {
        self.wildcard && self.host.is_empty()
    }

    /// As a Content Security Policy names it. None for a host that could be read as more than that.
    pub fn as_source(&self) -> Option<String> {
        let is_plain = self.host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-".contains(&byte));
        let (star, port) = (if self.wildcard { "*" } else { "" }, self.port.map(|port| format!(":{port}")));
        is_plain.then(|| format!("{}://{star}{}{}", self.scheme, self.host, port.unwrap_or_default()))
    }

    pub fn is_exact(&self) -> bool {
        !self.wildcard
    }
}

pub fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost" || name.ends_with(".localhost"),
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_match_scheme_host_and_port() {
        let cases = [
            ("https://api.example.com", "https://API.example.com:443/path", true),
            ("https://api.example.com", "http://api.example.com/", false),
            ("https://api.example.com", "https://api.example.com:8443/", false),
            ("https://api.example.com", "https://api.example.com@other.example/", false),
            ("https://*.example.com", "https://a.b.example.com/", true),
            ("https://*.example.com", "https://example.com/", false),
            ("https://*.example.com", "https://notexample.com/", false),
            ("https://*", "https://anything.example/", true),
            ("http://*:8080", "http://anything.example/", false),
        ];
        for (pattern, url, matches) in cases {
            let parsed = OriginPattern::try_from(pattern.to_owned()).unwrap();
            assert_eq!(parsed.matches(&url.parse().unwrap()), matches, "{pattern} and {url}");
        }
    }

    #[test]
    fn what_is_no_origin_is_refused() {
        for text in [
            "example.com",
            "https://example.com/path",
            "ftp://example.com",
            "https://*example.com",
            "https://a.*.com",
        ] {
            assert!(OriginPattern::try_from(text.to_owned()).is_err(), "{text}");
        }
    }
}
