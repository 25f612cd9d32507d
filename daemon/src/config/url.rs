//! An address that the daemon may call. It may hold a password or a token, so only its host is shown.

use std::fmt;
use std::str::FromStr;

use hyper::Uri;

#[derive(Clone, PartialEq)]
pub struct Url(Uri);

impl Url {
    /// With its secrets.
    pub fn whole(&self) -> &Uri {
        &self.0
    }
}

impl FromStr for Url {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Url, Self::Err> {
        let text = text.trim();
        let is_http =
            ["http://", "https://"].iter().any(|start| text.to_lowercase().starts_with(start));
        if !is_http {
            return Err("a URL starts with http:// or https://");
        }
        let uri: Uri = text.parse().or(Err("this is no URL; write a space in it as %20"))?;
        if uri.host().is_none_or(str::is_empty) {
            return Err("the URL has no host");
        }
        // The parser takes a port that is no number for none, and drops all after a #.
        let place = uri.authority().and_then(|all| all.as_str().rsplit(['@', ']']).next());
        if place.is_some_and(|place| place.contains(':')) && uri.port().is_none() {
            return Err("the URL's port is not a number up to 65535");
        }
        if text.contains('#') { Err("write a # in a URL as %23") } else { Ok(Url(uri)) }
    }
}

impl fmt::Display for Url {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.0.host().unwrap_or_default())
    }
}

#[test]
fn only_a_whole_http_address_is_taken_and_only_its_host_is_shown() {
    let url: Url = "https://me:secret@[::1]:8/message?token=secret".parse().unwrap();
    assert_eq!(url.to_string(), "[::1]");
    for text in [
        "",
        "ntfy.sh/secret",
        "ftp://a/",
        "http://",
        "http://a:99999/",
        "http://a/b c",
        "http://a/#b",
    ] {
        assert!(text.parse::<Url>().is_err(), "{text}");
    }
}
