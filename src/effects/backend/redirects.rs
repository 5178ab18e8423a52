//! Following the backend's redirects, which web frameworks send to add or drop a closing slash.
//!
//! Only a redirect within the configured host is followed, and with the same method and body, so
//! no token goes elsewhere and no change turns into a read.

use url::Url;

use crate::effects::transport::{Method, NoResponse, Request, Response, Transport};

const MOST_REDIRECTS: usize = 3;

pub struct FollowingRedirects<T>(pub T);

#[async_trait::async_trait]
impl<T: Transport> Transport for FollowingRedirects<T> {
    async fn send(&self, mut request: Request) -> Result<Response, NoResponse> {
        for _ in 0..MOST_REDIRECTS {
            let response = self.0.send(request.clone()).await?;
            let Some(url) = target(&request, &response) else { return Ok(response) };
            request.url = url;
        }
        self.0.send(request).await
    }
}

/// Where to send the request again, if it is safe to.
fn target(request: &Request, response: &Response) -> Option<Url> {
    let (from, to) = (&request.url, request.url.join(&response.location).ok()?);
    let is_upgrade =
        (from.scheme(), to.scheme()) == ("http", "https") && from.host() == to.host() && to.port().is_none();
    let was_not_carried_out = match response.status {
        301 | 307 | 308 => true,
        // These can also mean that a change was made, and that its result is elsewhere.
        302 | 303 => request.method == Method::GET,
        _ => false,
    };
    // A redirect that leaves the account behind, as to a login page, would answer for something else.
    let last_segment = |url: &Url| url.path().trim_end_matches('/').rsplit('/').next().map(str::to_owned);
    let is_same_subject =
        request.method == Method::POST && response.status != 301 || last_segment(from) == last_segment(&to);
    (was_not_carried_out && is_same_subject && to != *from && (from.origin() == to.origin() || is_upgrade))
        .then_some(to)
}

/// The same address with a closing slash if it had none, and without if it had one.
pub fn with_other_ending(url: &Url) -> Url {
    let mut other = url.clone();
    other.set_path(&url.path().strip_suffix('/').map_or_else(|| format!("{}/", url.path()), str::to_owned));
    other
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_redirect_is_followed_only_within_the_host_and_never_repeats_a_change() {
        for (method, status, location, is_followed) in [
            (Method::POST, 301, "/accounts/", true),
            (Method::POST, 302, "/accounts/", false),
            (Method::POST, 308, "/v2/service-accounts", true),
            (Method::POST, 308, "https://backend.example.org/accounts", true),
            (Method::GET, 302, "/v2/accounts", true),
            (Method::GET, 302, "/login", false),
            (Method::POST, 302, "/accounts/made-1", false),
            (Method::POST, 303, "/accounts/", false),
            (Method::POST, 307, "http://backend.example.org:8080/accounts", false),
            (Method::POST, 307, "https://elsewhere.example.org/accounts", false),
            (Method::POST, 307, "", false),
            (Method::POST, 201, "/accounts/", false),
        ] {
            let request = Request::new(method, "http://backend.example.org/accounts".parse().unwrap());
            let response = Response { status, location: location.into(), ..Response::default() };
            assert_eq!(target(&request, &response).is_some(), is_followed, "{status} {location}");
        }
    }
}
