//! The page and the API, served from simulated disks.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::PathBuf;

use super::browser::Browser;
use super::household::{MARKUP, household};
use crate::inbox::{Inbox, Message};
use crate::serve::{Observer, web};

/// Serves for as long as the tests run.
fn serve(disks: u8, hours: u64, settings: &'static str) -> SocketAddr {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    listener.set_nonblocking(true).unwrap();
    std::thread::spawn(move || {
        let (mut machine, (inbox, mut messages)) =
            (household(disks, hours, settings), Inbox::new());
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let serve = async {
            let observer = Observer::new(inbox, None, machine.history.clone());
            tokio::task::spawn_local(web::serve(listener.try_into().unwrap(), observer));
            while let Some(Message::Observe(asker)) = messages.recv().await {
                let _ = asker.send(machine.snapshot());
            }
        };
        tokio::task::LocalSet::new().block_on(&runtime, serve);
    });
    address
}

fn ask(address: SocketAddr, request: &str, host: &str) -> String {
    let (mut stream, mut answer) = (TcpStream::connect(address).unwrap(), String::new());
    stream.write_all(format!("{request} HTTP/1.1\r\nHost: {host}\r\n\r\n").as_bytes()).unwrap();
    stream.read_to_string(&mut answer).unwrap();
    answer
}

#[test]
fn names_are_shown_only_if_the_config_says_so_and_then_as_text() {
    let (private, open) = (serve(2, 40, ""), serve(2, 40, "http_names = true"));
    for request in ["GET /", "GET /?view=week", "GET /api/v1/status"] {
        let [private, open] = [private, open].map(|address| ask(address, request, "localhost"));
        for name in
            ["updatedb", "smbd", "Metropolis", "/srv", "alert(1)", "PRUNEPATHS", "cron.service"]
        {
            assert!(open.contains(name) && !private.contains(name), "{request}: {name}");
        }
        if !request.contains("api") {
            assert!(private.contains("http_names = true") && !open.contains("http_names"));
            assert!(!open.contains(MARKUP) && !open.contains("<script"));
        }
    }
    assert!(!ask(open, "GET /metrics", "localhost").contains("updatedb"));
}

#[test]
fn only_the_metrics_answer_to_any_name_and_nothing_takes_a_post() {
    let address = serve(1, 0, "http_hosts = ['nas.lan']");
    for (request, host, status) in [
        ("GET /", "nas.lan:9971", 200),
        ("GET /", "rebound.test", 403),
        ("GET http://rebound.test/", "localhost", 403),
        ("GET /api/v1/status", "rebound.test", 403),
        ("GET /metrics", "rebound.test", 200),
        ("POST /", "localhost", 405),
        ("DELETE /api/v1/status", "localhost", 405),
        ("GET /?date=yesterday", "localhost", 400),
        ("GET /?date=1970-01-01&view=week", "localhost", 200),
        ("GET /?date=8999-12-31", "localhost", 200),
        ("GET /../state.json", "localhost", 404),
    ] {
        assert!(
            ask(address, request, host).starts_with(&format!("HTTP/1.1 {status}")),
            "{request} to {host}"
        );
    }
}

#[test]
fn a_new_install_says_what_it_waits_for_and_a_night_is_summed_up() {
    let page = |disks, hours| ask(serve(disks, hours, ""), "GET /", "localhost");
    assert!(page(0, 0).contains("waiting for a disk"));
    let new = page(1, 2);
    assert!(new.contains("Waiting for a first night") && new.contains("That is 22 h from now"));
    // Eight hours, less the scan at 03:10 and the 20 minutes of the timeout after it.
    let later = page(1, 32);
    assert!(
        later.contains("7 h 40 min last night") && later.contains("with 1 spin-up."),
        "{later}"
    );
}

#[test]
fn each_stop_and_start_is_one_line_with_its_cause() {
    let expected = [
        "sda: spun down after 20 min idle, by policy timeout:20m",
        "sda: spun up after 2 h 50 min in standby, for updatedb.plocat (700) in plocate-updatedb.service: list",
        "sda: spun down after 20 min idle, by policy timeout:20m",
    ];
    let mut lines = household(1, 4, "").log;
    lines.retain(|line| !line.starts_with("date:"));
    assert_eq!(lines, expected);
}

/// Set `DISKWATT_SCREENSHOTS` to a folder to look at the result.
#[test]
#[ignore = "needs Chromium and chromedriver"]
fn chromium_shows_a_month_with_no_error_and_no_outside_request() {
    let month = 31 * 24 + 9;
    let hosts = [
        ("new", 2, 2, ""),
        ("1", 1, month, "http_names = true"),
        ("4", 4, month, "http_names = true"),
        ("24", 24, month, "http_names = true"),
    ];
    let hosts = hosts.map(|(name, disks, hours, settings)| {
        (name, disks, format!("http://{}/", serve(disks, hours, settings)))
    });
    let browser = Browser::start();
    for (name, disks, url) in hosts {
        for (screen, size) in [("phone", (390, 780)), ("desktop", (1280, 800))] {
            let mut backgrounds = Vec::new();
            for scheme in ["light", "dark"] {
                browser.emulate(size, scheme);
                browser.open(&url);
                backgrounds
                    .push(browser.evaluate("getComputedStyle(document.body).backgroundColor"));
                if let Some(folder) = std::env::var_os("DISKWATT_SCREENSHOTS") {
                    browser.screenshot(
                        &PathBuf::from(folder).join(format!("{name}-{screen}-{scheme}.png")),
                    );
                }
            }
            assert_ne!(backgrounds[0], backgrounds[1]);
            assert!(
                browser.evaluate("document.documentElement.scrollWidth").as_u64().unwrap()
                    <= size.0.into(),
                "{name} on a {screen}"
            );
            let answers_end = browser
                .evaluate("document.querySelector('.answers').getBoundingClientRect().bottom");
            assert!(answers_end.as_f64().unwrap() <= size.1.into(), "{name} on a {screen}");
            assert_eq!(browser.evaluate("document.querySelectorAll('.strip').length"), disks);
        }
        if name != "new" {
            for (link, title) in [
                ("Week", "18 December to 24 December 2026"),
                ("Earlier", "11 December to 17 December 2026"),
                ("Day", "Thursday, 17 December 2026"),
            ] {
                browser.click(link);
                assert_eq!(browser.text("#timeline h2"), title);
                assert!(browser.text(".strip").contains("slept"));
                assert!(browser.text("#timeline table").contains("Had rested"));
            }
        }
        assert_eq!(browser.console(), serde_json::json!([]));
        let requests = browser.requests();
        assert!(
            requests.contains(&url)
                && requests.iter().all(|one| one.starts_with(&url) || one.starts_with("data:")),
            "{requests:?}"
        );
    }
}
