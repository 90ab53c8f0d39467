//! A caller of the admin API.

use reqwest::{Method, RequestBuilder};
use serde_json::{Value, json};

use super::Answer;

#[derive(Clone)]
pub struct Admin {
    url: String,
    pub token: String,
    http: reqwest::Client,
}

impl Admin {
    pub fn new(url: String, token: &str) -> Self {
        Self { url, token: token.into(), http: super::http() }
    }

    /// `line` is a method and a path, such as `GET /plugins`.
    pub fn request(&self, line: &str) -> RequestBuilder {
        let (method, path) = line.split_once(' ').unwrap();
        self.http
            .request(method.parse::<Method>().unwrap(), format!("{}{path}", self.url))
            .bearer_auth(&self.token)
    }

    pub async fn call(&self, line: &str) -> Answer {
        Answer::of(self.request(line)).await
    }

    pub async fn send(&self, line: &str, body: &Value) -> Answer {
        Answer::of(self.request(line).json(body)).await
    }

    pub async fn get(&self, path: &str) -> Value {
        let answer = self.call(&format!("GET {path}")).await;
        assert_eq!(answer.status, 200, "{path}: {}", answer.body);
        answer.body
    }

    /// Sets what a JSON Pointer names in the running configuration; `null` removes it.
    pub async fn set(&self, pointer: &str, value: Value) -> Value {
        let operation =
            json!([{"op": if value.is_null() { "remove" } else { "add" }, "path": pointer, "value": value}]);
        let request = self.request("PATCH /config").header("content-type", "application/json-patch+json");
        let answer = Answer::of(request.body(operation.to_string())).await;
        assert_eq!(answer.status, 200, "{pointer}: {}", answer.body);
        answer.body
    }

    /// `name` may end in a query.
    pub async fn push(&self, name: &str, component: Vec<u8>) -> Answer {
        Answer::of(self.request(&format!("PUT /plugins/{name}")).body(component)).await
    }
}
