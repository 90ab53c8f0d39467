//! A browser without scripts: it keeps cookies, follows the server's redirects and posts forms.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use reqwest::header::{COOKIE, HeaderMap, LOCATION, SET_COOKIE};
use scraper::{ElementRef, Html, Selector};
use serde_json::Value;
use url::Url;

use super::password_of;

/// Clones are tabs: they share their cookies.
#[derive(Clone)]
pub struct Browser {
    issuer: String,
    /// What stands in for the issuer in every URL.
    server: String,
    http: reqwest::Client,
    headers: HeaderMap,
    cookies: Arc<Mutex<BTreeMap<String, cookie::Cookie<'static>>>>,
}

/// Where the browser came to rest: on one of the server's pages, or at a redirect to elsewhere.
#[derive(Clone)]
pub struct Page {
    pub browser: Browser,
    pub url: String,
    pub status: u16,
    pub headers: HeaderMap,
    pub html: String,
}

impl Browser {
    pub fn new(issuer: &str, server: &str) -> Self {
        Self {
            issuer: issuer.into(),
            server: server.into(),
            http: super::http(),
            headers: HeaderMap::new(),
            cookies: Arc::default(),
        }
    }

    pub fn with_header(mut self, name: &'static str, value: &str) -> Self {
        self.headers.insert(name, value.parse().unwrap());
        self
    }

    pub fn over(self, http: reqwest::Client) -> Self {
        Self { http, ..self }
    }

    pub fn at(self, address: &str) -> Self {
        self.with_header("x-forwarded-for", address)
    }

    /// Another browser with a copy of the cookies as they are now.
    pub fn copy(&self) -> Self {
        Self { cookies: Arc::new(Mutex::new(self.cookies.lock().unwrap().clone())), ..self.clone() }
    }

    pub fn cookies(&self) -> Vec<cookie::Cookie<'static>> {
        self.cookies.lock().unwrap().values().cloned().collect()
    }

    pub fn set_cookie(&self, name: &str, value: &str) {
        self.cookies
            .lock()
            .unwrap()
            .insert(name.into(), cookie::Cookie::new(name.to_owned(), value.to_owned()));
    }

    pub async fn get(&self, url: &str) -> Page {
        self.follow(self.send(url, None, true).await).await
    }

    /// The status of a HEAD request, which brings the cookies and keeps none.
    pub async fn head(&self, url: &str) -> u16 {
        let cookies: Vec<_> = self.cookies().iter().map(|cookie| cookie.stripped().to_string()).collect();
        super::Answer::of(self.http.head(url).header(COOKIE, cookies.join("; "))).await.status
    }

    pub async fn post(&self, url: &str, form: &[(&str, &str)]) -> Page {
        self.follow(self.send(url, Some(form), true).await).await
    }

    /// A POST from another site, to which a browser adds no `SameSite=Lax` cookie.
    pub async fn post_cross_site(&self, url: &str, form: &[(&str, &str)]) -> Page {
        self.follow(self.send(url, Some(form), false).await).await
    }

    async fn follow(&self, mut page: Page) -> Page {
        for _ in 0..10 {
            match page.location().filter(|url| url.starts_with(&format!("{}/", self.issuer))) {
                Some(url) => page = self.send(&url, None, true).await,
                None => return page,
            }
        }
        panic!("too many redirects");
    }

    pub async fn send(&self, url: &str, form: Option<&[(&str, &str)]>, with_cookies: bool) -> Page {
        let url =
            url.strip_prefix(&self.issuer).map_or(url.to_owned(), |route| format!("{}{route}", self.server));
        assert!(Url::parse(&url).unwrap().host_str() == Some("127.0.0.1"), "{url} is not on this machine");
        let mut request = form.map_or_else(|| self.http.get(&url), |form| self.http.post(&url).form(form));
        let cookies: Vec<_> = self.cookies().iter().map(|cookie| cookie.stripped().to_string()).collect();
        if with_cookies && !cookies.is_empty() {
            request = request.header(COOKIE, cookies.join("; "));
        }
        let (status, headers, html) = super::client::exchange(request.headers(self.headers.clone())).await;
        for line in headers.get_all(SET_COOKIE) {
            let cookie = cookie::Cookie::parse(line.to_str().unwrap().to_owned()).unwrap();
            let mut jar = self.cookies.lock().unwrap();
            match cookie.max_age().is_some_and(|age| age.is_zero()) {
                true => jar.remove(cookie.name()),
                false => jar.insert(cookie.name().into(), cookie),
            };
        }
        Page { browser: self.clone(), url, status, headers, html }
    }
}

impl Page {
    /// The same page, whose next requests reach another node.
    pub fn at_node(&self, node: &super::Portico) -> Self {
        Self { browser: Browser { server: node.url(""), ..self.browser.clone() }, ..self.clone() }
    }

    pub fn location(&self) -> Option<String> {
        let location = self.headers.get(LOCATION)?.to_str().unwrap();
        Some(if location.starts_with('/') {
            Url::parse(&self.url).unwrap().join(location).unwrap().into()
        } else {
            location.into()
        })
    }

    /// A parameter of the redirect that left the server.
    #[track_caller]
    pub fn returned(&self, name: &str) -> Option<String> {
        let url =
            Url::parse(&self.location().unwrap_or_else(|| panic!("still on a page: {}", self.text("main"))))
                .unwrap();
        url.query_pairs().find(|(key, _)| key == name).map(|(_, value)| value.into())
    }

    #[track_caller]
    pub fn code(&self) -> String {
        self.returned("code").unwrap_or_else(|| panic!("no code in {:?}", self.location()))
    }

    /// The OAuth error that the client gets.
    #[track_caller]
    pub fn error(&self) -> String {
        assert_eq!(self.returned("code"), None);
        self.returned("error").unwrap()
    }

    fn select<T>(&self, selector: &str, read: impl Fn(ElementRef<'_>) -> Option<T>) -> Vec<T> {
        Html::parse_document(&self.html)
            .select(&Selector::parse(selector).unwrap())
            .filter_map(read)
            .collect()
    }

    pub fn texts(&self, selector: &str) -> Vec<String> {
        self.select(selector, |element| Some(element.text().collect::<String>().trim().into()))
    }

    pub fn text(&self, selector: &str) -> String {
        self.texts(selector).join("\n")
    }

    pub fn attributes(&self, selector: &str, name: &str) -> Vec<String> {
        self.select(selector, |element| element.attr(name).map(Into::into))
    }

    #[track_caller]
    pub fn title(&self) -> String {
        assert_eq!(self.location(), None, "expected a page");
        self.text("h1")
    }

    pub fn alert(&self) -> String {
        self.text("[role=alert]")
    }

    /// The names of the fields that a person fills in.
    pub fn fields(&self) -> Vec<String> {
        let mut names = self.attributes("input:not([type=hidden]), select", "name");
        names.dedup();
        names
    }

    /// What the puppet plugin has noted.
    #[track_caller]
    pub fn notes(&self) -> Value {
        serde_json::from_str(&self.text(".codes"))
            .unwrap_or_else(|_| panic!("no notes on: {}", self.text("main")))
    }

    pub fn action(&self) -> String {
        let action = self.attributes("form", "action").into_iter().next();
        let action =
            action.unwrap_or_else(|| panic!("no form on {:?} {}", self.location(), self.text("main")));
        Url::parse(&self.url).unwrap().join(&action).unwrap().into()
    }

    /// The main form's hidden fields.
    pub fn hidden(&self) -> Vec<(String, String)> {
        self.select("form:first-of-type input[type=hidden]", |input| {
            Some((input.attr("name")?.into(), input.attr("value")?.into()))
        })
    }

    pub async fn submit(&self, fields: &[(&str, &str)]) -> Self {
        self.browser.follow(self.submit_only(fields).await).await
    }

    /// Posts the form, and does not follow the redirect.
    pub async fn submit_only(&self, fields: &[(&str, &str)]) -> Self {
        let hidden = self.hidden();
        let form: Vec<_> = hidden
            .iter()
            .map(|(name, value)| (name.as_str(), value.as_str()))
            .chain(fields.iter().copied())
            .collect();
        self.browser.send(&self.action(), Some(&form), true).await
    }

    pub async fn press(&self, label: &str) -> Self {
        let pressed = |button: ElementRef<'_>| {
            (button.text().collect::<String>() == label)
                .then(|| (button.attr("name").unwrap().to_owned(), button.attr("value").unwrap().to_owned()))
        };
        let (name, value) = self
            .select("button", pressed)
            .pop()
            .unwrap_or_else(|| panic!("no button {label:?} on {}", self.text("main")));
        self.submit(&[(&name, &value)]).await
    }

    pub async fn sign_in(&self, username: &str) -> Self {
        assert_eq!(self.fields(), ["username", "password"], "at {:?} {}", self.location(), self.text("main"));
        self.submit(&[("username", username), ("password", &password_of(username))]).await
    }

    pub async fn enter(&self, code: &str) -> Self {
        assert_eq!(self.fields(), ["otp"], "at {:?} {}", self.location(), self.text("main"));
        self.submit(&[("otp", code)]).await
    }

    /// Follows the link that a selector finds.
    pub async fn click(&self, selector: &str) -> Self {
        let link = self
            .attributes(selector, "href")
            .pop()
            .unwrap_or_else(|| panic!("no {selector} on {}", self.text("main")));
        self.browser.get(Url::parse(&self.url).unwrap().join(&link).unwrap().as_str()).await
    }

    pub async fn reload(&self) -> Self {
        self.browser.get(&self.url).await
    }

    pub async fn start_again(&self) -> Self {
        self.browser.get(&self.attributes("#restart", "href")[0]).await
    }

    /// The error in the link that leads back to the client.
    pub fn error_behind_link(&self) -> String {
        let url = Url::parse(&self.attributes("#back", "href")[0]).unwrap();
        url.query_pairs().find(|(key, _)| key == "error").unwrap().1.into()
    }
}
