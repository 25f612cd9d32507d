//! Which Host headers are answered.
//!
//! A web site can point its own name at this host, and its scripts could then read our answers. It
//! cannot make the browser send an address, or a name of the owner's, in place of its own name.

use std::net::{Ipv4Addr, Ipv6Addr};

use hyper::header::HOST;
use hyper::http::request::Parts;

fn is_allowed(host: &str, configured: &[String]) -> bool {
    let is_port = |port: &str| port.bytes().all(|byte| byte.is_ascii_digit());
    let name =
        host.rsplit_once(':').filter(|(_, port)| is_port(port)).map_or(host, |(name, _)| name);
    let bracketed = name.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
    let is_same =
        |other: &str| name.trim_end_matches('.').eq_ignore_ascii_case(other.trim_end_matches('.'));
    name.parse::<Ipv4Addr>().is_ok()
        || bracketed.is_some_and(|address| address.parse::<Ipv6Addr>().is_ok())
        || configured.iter().map(String::as_str).chain(["localhost"]).any(is_same)
}

/// A request that names no host passes, since every browser names one.
pub fn check(request: &Parts, configured: &[String]) -> Result<(), String> {
    let headers =
        request.headers.get_all(HOST).into_iter().map(|host| host.to_str().unwrap_or("?"));
    let mut named = headers.chain(request.uri.authority().map(|authority| authority.as_str()));
    match named.find(|host| !is_allowed(host, configured)) {
        Some(host) => Err(format!(
            "diskwatt does not answer to {host:?}. Use its IP address, or add the name to \
            `http_hosts` in its config."
        )),
        None => Ok(()),
    }
}

#[test]
fn only_addresses_localhost_and_configured_names_pass() {
    let configured = ["nas.lan".to_owned()];
    for host in
        ["127.0.0.1:9971", "192.168.1.5", "[::1]", "[fd00::1]:80", "localhost:1", "NAS.lan.:9971"]
    {
        assert!(is_allowed(host, &configured), "{host}");
    }
    for host in [
        "",
        "a.test",
        "127.0.0.1.a.test",
        "localhost.a.test:80",
        "xnas.lan",
        "localhost:a.test",
        "a.test@localhost",
        "[a.test]",
    ] {
        assert!(!is_allowed(host, &configured), "{host}");
    }
}
