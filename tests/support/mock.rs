//! An outside service on loopback, for plugins to call.

use std::sync::{Arc, Mutex};

use axum::Router;
use axum::body::Bytes;
use axum::extract::Request;
use axum::response::Response;
use serde_json::Value;

pub struct Mock {
    pub origin: String,
    pub port: u16,
    requests: Arc<Mutex<Vec<(http::request::Parts, Bytes)>>>,
}

impl Mock {
    /// Answers each request by its path and its JSON body, until the test's runtime ends.
    pub async fn start<F>(answer: impl Fn(String, Value) -> F + Clone + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Response> + Send,
    {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (port, requests) = (listener.local_addr().unwrap().port(), Arc::<Mutex<Vec<_>>>::default());
        let seen = requests.clone();
        let handler = move |request: Request| async move {
            let (parts, body) = request.into_parts();
            let (path, body) =
                (parts.uri.path().to_owned(), axum::body::to_bytes(body, usize::MAX).await.unwrap());
            seen.lock().unwrap().push((parts, body.clone()));
            answer(path, serde_json::from_slice(&body).unwrap_or_default()).await
        };
        tokio::spawn(axum::serve(listener, Router::new().fallback(handler)).into_future());
        Self { origin: format!("http://127.0.0.1:{port}"), port, requests }
    }

    pub fn paths(&self) -> Vec<String> {
        self.requests.lock().unwrap().iter().map(|(parts, _)| parts.uri.path().into()).collect()
    }

    /// The headers and the body of each request to a path.
    pub fn received(&self, path: &str) -> Vec<(http::HeaderMap, Bytes)> {
        let requests = self.requests.lock().unwrap();
        let here = requests.iter().filter(|(parts, _)| parts.uri.path() == path);
        here.map(|(parts, body)| (parts.headers.clone(), body.clone())).collect()
    }

    /// Their bodies, as JSON.
    pub fn bodies(&self, path: &str) -> Vec<Value> {
        self.received(path).iter().map(|(_, body)| serde_json::from_slice(body).unwrap()).collect()
    }

    /// One field of each form that was posted.
    pub fn fields(&self, name: &str) -> Vec<String> {
        let field =
            |body: &Bytes| Some(url::form_urlencoded::parse(body).find(|(sent, _)| sent == name)?.1.into());
        self.requests.lock().unwrap().iter().filter_map(|(_, body)| field(body)).collect()
    }

    /// The headers and the JSON body of the latest request.
    pub fn last(&self) -> (http::HeaderMap, Value) {
        let (parts, body) = self.requests.lock().unwrap().last().unwrap().clone();
        (parts.headers, serde_json::from_slice(&body).unwrap())
    }
}
