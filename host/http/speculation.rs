//! Turns away requests that no person made: link checks, previews and a browser's preloads. Opening
//! a page of a login can spend a one-time token, issue a code or end a session.

use axum::extract::Request;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use http::{HeaderMap, Method, StatusCode};

/// The standard one, and those of older Chromium, Safari and Firefox.
const PURPOSE_HEADERS: [&str; 4] = ["sec-purpose", "purpose", "x-purpose", "x-moz"];

fn is_ahead_of_the_person(headers: &HeaderMap) -> bool {
    let purposes = PURPOSE_HEADERS.iter().filter_map(|name| headers.get(*name)?.to_str().ok());
    purposes
        .map(str::to_ascii_lowercase)
        .any(|purpose| ["prefetch", "prerender", "preview"].iter().any(|kind| purpose.contains(kind)))
}

pub async fn only_for_people(request: Request, next: Next) -> Response {
    if request.method() == Method::HEAD {
        StatusCode::OK.into_response()
    } else if is_ahead_of_the_person(request.headers()) {
        // A browser throws away a preload that failed, and asks again when the person clicks.
        (StatusCode::TOO_EARLY, "Open this address yourself.\n").into_response()
    } else {
        next.run(request).await
    }
}
