//! The web UI's files, which `build.rs` has made. They hold no data, so anyone may load them.

use std::{
    hash::{DefaultHasher, Hasher},
    sync::Arc,
};

use axum::{
    Router,
    http::{HeaderMap, StatusCode, header},
    response::{IntoResponse, Response},
    routing::get,
};

use crate::agent::Agent;

/// Nothing inline and nothing from elsewhere. Pictures are fetched with the token, and shown as blobs.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob:; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

struct File {
    route: &'static str,
    media_type: &'static str,
    plain: &'static [u8],
    gzip: &'static [u8],
}

macro_rules! built {
    ($route:literal, $name:literal, $media_type:literal) => {
        File {
            route: $route,
            media_type: $media_type,
            plain: include_bytes!(concat!(env!("OUT_DIR"), "/web/dist/", $name)),
            gzip: include_bytes!(concat!(env!("OUT_DIR"), "/web/dist/", $name, ".gz")),
        }
    };
}

static FILES: [File; 4] = [
    built!("/", "index.html", "text/html; charset=utf-8"),
    built!("/app.js", "app.js", "text/javascript; charset=utf-8"),
    built!("/app.css", "app.css", "text/css; charset=utf-8"),
    built!("/icon.svg", "icon.svg", "image/svg+xml"),
];

fn serve(file: &File, request: &HeaderMap) -> Response {
    let has = |name, text: &str| {
        request.get(name).and_then(|value| value.to_str().ok()).is_some_and(|all| all.contains(text))
    };
    let mut hasher = DefaultHasher::new();
    hasher.write(file.gzip);
    let tag = format!("W/\"{:x}\"", hasher.finish());
    let headers = [
        (header::CONTENT_TYPE, file.media_type),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::CACHE_CONTROL, "no-cache"),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::VARY, "accept-encoding"),
        (header::ETAG, &tag),
    ];
    if has(header::IF_NONE_MATCH, &tag) {
        (StatusCode::NOT_MODIFIED, headers).into_response()
    } else if has(header::ACCEPT_ENCODING, "gzip") {
        (headers, [(header::CONTENT_ENCODING, "gzip")], file.gzip).into_response()
    } else {
        (headers, file.plain).into_response()
    }
}

pub fn router() -> Router<Arc<Agent>> {
    FILES.iter().fold(Router::new(), |router, file| {
        router.route(file.route, get(move |request: HeaderMap| async move { serve(file, &request) }))
    })
}
