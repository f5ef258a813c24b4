//! Who calls, and whether a web page from elsewhere has put a browser up to it.

use std::sync::{Arc, LazyLock};

use axum::{
    Extension,
    extract::{Request, State},
    http::{HeaderMap, HeaderValue, StatusCode, header},
    middleware::Next,
    response::{IntoResponse, Response},
};
use fieldtap_model::Access;

use super::{ApiError, Shared, guesses::Guesses, places::Place, server::Peer};
use crate::{
    config::Config,
    roles::{Caller, Role, TokenHash},
};

pub const ANONYMOUS: &str = "anonymous";

static GUESSES: LazyLock<Guesses> = LazyLock::new(Guesses::default);

/// What the request has proved.
#[derive(Clone)]
pub enum Standing {
    /// A client, or the role of `http.anonymous`.
    Granted(Caller),
    /// No token, on loopback: it may read, and may not use the route for commands.
    Local,
    Refused(ApiError),
}

impl Standing {
    /// The caller, if its role allows this access. `deed` completes "the role may not".
    pub fn allowed(self, access: Access, deed: &str) -> Result<Caller, ApiError> {
        match self {
            Self::Granted(caller) if caller.role.allows(access) => Ok(caller),
            Self::Granted(caller) if caller.name != ANONYMOUS => {
                Err(ApiError::forbidden(format!("the role {} may not {deed}", caller.role)))
            }
            Self::Granted(_) | Self::Local => Err(token_needed()),
            Self::Refused(error) => Err(error),
        }
    }

    /// The caller, if it may read.
    pub fn reader(self) -> Result<Caller, ApiError> {
        match self {
            Self::Granted(caller) if caller.role.allows(Access::Read) => Ok(caller),
            Self::Granted(_) => Err(ApiError::forbidden("the role denied may do nothing")),
            Self::Local => Ok(anonymous(Role::Monitoring)),
            Self::Refused(error) => Err(error),
        }
    }
}

pub fn anonymous(role: Role) -> Caller {
    Caller { name: ANONYMOUS.to_owned(), role, interface: "http" }
}

fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name).map(|value| value.to_str().unwrap_or("?"))
}

fn is_from_other_origin(headers: &HeaderMap) -> bool {
    match text(headers, "sec-fetch-site") {
        Some("same-origin" | "none") => false,
        // Following a link shows the answer to the user, not to the page.
        Some(_) => text(headers, "sec-fetch-dest") != Some("document") || headers.contains_key(header::ORIGIN),
        None => text(headers, "origin")
            .is_some_and(|origin| origin.split_once("://").map(|(_, host)| host) != text(headers, "host")),
    }
}

/// A page can point its own DNS name at this agent and so be of the same origin. It cannot do that with an address, or
/// with a name that has no dot.
fn is_own_host(headers: &HeaderMap, config: &Config) -> bool {
    let host = text(headers, "host").unwrap_or_default();
    let name = host.split(':').next().unwrap_or_default();
    let is_address = host.starts_with('[') || name.parse::<std::net::Ipv4Addr>().is_ok();
    is_address || !name.contains('.') || config.http.hosts.iter().any(|own| own.eq_ignore_ascii_case(name))
}

fn standing(config: &Config, peer: Peer, headers: &HeaderMap) -> Standing {
    if is_from_other_origin(headers) {
        return Standing::Refused(ApiError::forbidden("pages of another origin may not use this API"));
    }
    if let Some(value) = headers.get(header::AUTHORIZATION) {
        let value = String::from_utf8_lossy(value.as_bytes());
        let token = value.split_once(' ').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
        let hash = TokenHash::of(token.map_or("", |(_, token)| token.trim()));
        // Every client is compared, so that the time taken tells nothing.
        return match config.clients.iter().filter(|client| client.token.matches(&hash)).collect::<Vec<_>>()[..] {
            [client] => Standing::Granted(Caller { name: client.name.clone(), role: client.role, interface: "http" }),
            _ => Standing::Refused(ApiError::unauthorized("the token is not valid")),
        };
    }
    // Behind a reverse proxy on this machine, everyone comes from loopback.
    let is_proxied = ["forwarded", "x-forwarded-for", "x-real-ip"].iter().any(|name| headers.contains_key(*name));
    let granted = match config.http.anonymous {
        None if peer.0.ip().to_canonical().is_loopback() && !is_proxied => Standing::Local,
        None | Some(Role::Denied) => return Standing::Refused(token_needed()),
        Some(role) => Standing::Granted(anonymous(role)),
    };
    if !is_own_host(headers, config) {
        return Standing::Refused(ApiError::forbidden("without a token, this host name must be listed in http.hosts"));
    }
    granted
}

pub fn token_needed() -> ApiError {
    ApiError::unauthorized("this needs a token: send the header `Authorization: Bearer TOKEN`")
}

pub async fn identify(
    State(agent): Shared,
    Extension(peer): Extension<Peer>,
    Extension(place): Extension<Arc<Place>>,
    mut request: Request,
    next: Next,
) -> Response {
    let mut standing = standing(&agent.config(), peer, request.headers());
    let has_token = request.headers().contains_key(header::AUTHORIZATION) && !is_from_other_origin(request.headers());
    let client = if let Standing::Granted(caller) = &standing { Some(&*caller.name) } else { None };
    let was_held = has_token && GUESSES.hold(peer.0.ip(), client).await;
    place.note_request(has_token && client.is_some());
    if was_held && client.is_none() {
        let reason = "the token is not valid, and too many wrong ones have come from this address";
        standing = Standing::Refused(ApiError::new(StatusCode::TOO_MANY_REQUESTS, "too_many_requests", reason));
    }
    request.extensions_mut().insert(standing);
    let mut response = next.run(request).await;
    for (name, value) in [
        ("x-content-type-options", "nosniff"),
        ("cross-origin-resource-policy", "same-origin"),
        ("content-security-policy", "default-src 'none'; frame-ancestors 'none'"),
        ("cache-control", "no-store"),
    ] {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}

/// Lets those through who may read, and gives the handler their [`Caller`].
pub async fn require_reader(Extension(standing): Extension<Standing>, mut request: Request, next: Next) -> Response {
    let caller = match standing.reader() {
        Ok(caller) => caller,
        Err(error) => return error.into_response(),
    };
    request.extensions_mut().insert(caller);
    next.run(request).await
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Source;

    fn standing_of(config: &str, peer: &str, host: &str) -> &'static str {
        let config = Config::new(&Source::parse(config).unwrap()).unwrap();
        let headers = HeaderMap::from_iter([(header::HOST, host.parse().unwrap())]);
        match standing(&config, Peer(peer.parse().unwrap()), &headers) {
            Standing::Granted(_) => "granted",
            Standing::Local => "local",
            Standing::Refused(_) => "refused",
        }
    }

    #[test]
    fn without_a_token_only_loopback_is_let_in_unless_the_config_grants_more() {
        let (near, far, open) = ("[::ffff:127.0.0.1]:5", "192.0.2.1:5", "http.anonymous = 'monitoring'");
        assert_eq!(standing_of("", near, "localhost:8080"), "local");
        assert_eq!(standing_of("", far, "localhost:8080"), "refused");
        assert_eq!(standing_of("http.anonymous = 'denied'", near, "localhost"), "refused");
        assert_eq!(standing_of(open, far, "192.0.2.2:8080"), "granted");
        assert_eq!(standing_of(open, far, "edge.example"), "refused");
        assert_eq!(standing_of(&format!("{open}\nhttp.hosts = ['Edge.example']"), far, "edge.example:80"), "granted");
    }
}
