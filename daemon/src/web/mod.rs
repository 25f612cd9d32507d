//! All that is served over HTTP: the page, the status as JSON, and the metrics. It only ever reads.

mod hosts;
mod page;

use std::cell::RefCell;
use std::convert::Infallible;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use http_body_util::Full;
use hyper::body::Bytes;
use hyper::header::{self, HeaderValue};
use hyper::http::request::Parts;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use jiff::Timestamp;
use jiff::tz::TimeZone;
use tokio::net::TcpListener;

use self::page::{Page, View};
use crate::config::Config;
use crate::history::History;
use crate::live::{Monitor, Snapshot};
use crate::metrics::{EXPOSITION_FORMAT, exposition};
use crate::status::Status;

/// The least that hyper allows, and ample for a browser's headers.
const MAX_REQUEST_BYTES: usize = 8192;
const HEADER_TIMEOUT: Duration = Duration::from_secs(10);
const TEXT: &str = "text/plain; charset=utf-8";
/// The page has no script and fetches nothing, and a name on it can make it do neither.
const CONTENT_POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; \
    base-uri 'none'; form-action 'none'";

/// The seam behind which tests put simulated disks.
pub trait Source {
    fn config(&self) -> &Config;
    fn history(&self) -> Arc<History>;
    fn scrape(&mut self) -> Snapshot;
    /// Brings the history up to the present too, and returns that time.
    fn status(&mut self) -> (Snapshot, Timestamp);
}

impl Source for Monitor {
    fn config(&self) -> &Config {
        self.config()
    }

    fn history(&self) -> Arc<History> {
        self.history()
    }

    fn scrape(&mut self) -> Snapshot {
        self.scrape()
    }

    fn status(&mut self) -> (Snapshot, Timestamp) {
        self.update_history();
        (self.status(), Timestamp::now())
    }
}

/// The content's type and the content, or else a refusal.
type Answer = Result<(&'static str, String), (StatusCode, String)>;

pub async fn serve(
    listener: TcpListener,
    source: Rc<RefCell<impl Source + 'static>>,
    zone: TimeZone,
) {
    let converse = |(stream, _)| {
        let (source, zone) = (source.clone(), zone.clone());
        let service = service_fn(move |request: Request<_>| {
            let (source, zone, request) = (source.clone(), zone.clone(), request.into_parts().0);
            async move { Ok::<_, Infallible>(response(answer(&request, &source, zone).await)) }
        });
        let mut http = http1::Builder::new();
        http.keep_alive(false).half_close(true).max_buf_size(MAX_REQUEST_BYTES);
        http.timer(TokioTimer::new()).header_read_timeout(HEADER_TIMEOUT);
        let connection = http.serve_connection(TokioIo::new(stream), service);
        async {
            if let Err(error) = connection.await {
                tracing::debug!("an HTTP client failed: {error}");
            }
        }
    };
    crate::serve::forever(async || listener.accept().await, converse).await;
}

fn failure(error: impl ToString) -> (StatusCode, String) {
    (StatusCode::INTERNAL_SERVER_ERROR, error.to_string())
}

/// With no more names than the config allows.
fn public_status(source: &mut impl Source) -> (Status, Timestamp) {
    let (snapshot, now) = source.status();
    let mut status = Status::of(snapshot);
    if !source.config().http_names {
        status.hide_names();
    }
    (status, now)
}

async fn answer(request: &Parts, source: &RefCell<impl Source>, zone: TimeZone) -> Answer {
    let path = request.uri.path();
    if !["/", "/api/v1/status", "/metrics"].contains(&path) {
        return Err((
            StatusCode::NOT_FOUND,
            "the page is at /, and the metrics are at /metrics".to_owned(),
        ));
    }
    if ![Method::GET, Method::HEAD].contains(&request.method) {
        return Err((StatusCode::METHOD_NOT_ALLOWED, "only GET is served".to_owned()));
    }
    if path == "/metrics" {
        return Ok((
            EXPOSITION_FORMAT,
            exposition(&source.borrow_mut().scrape()).map_err(failure)?,
        ));
    }
    hosts::check(request, &source.borrow().config().http_hosts)
        .map_err(|why| (StatusCode::FORBIDDEN, why))?;
    if path != "/" {
        let (status, _) = public_status(&mut *source.borrow_mut());
        return Ok(("application/json", serde_json::to_string(&status).map_err(failure)?));
    }
    let view = View::parse(request.uri.query().unwrap_or_default())
        .map_err(|why| (StatusCode::BAD_REQUEST, why.to_owned()))?;
    let history = source.borrow().history();
    let prepare = || {
        let source = &mut *source.borrow_mut();
        let ((status, now), shows_names) = (public_status(source), source.config().http_names);
        move |history: &History| {
            Page::read(history, status, now.to_zoned(zone), view, shows_names).html()
        }
    };
    let html = history
        .query(prepare)
        .await
        .ok_or_else(|| failure("the history cannot be read at present"))?;
    Ok(("text/html; charset=utf-8", html))
}

fn response(answer: Answer) -> Response<Full<Bytes>> {
    let (status, kind, body) = match answer {
        Ok((kind, body)) => (StatusCode::OK, kind, body),
        Err((status, why)) => (status, TEXT, why + "\n"),
    };
    let mut response = Response::new(Full::from(body));
    *response.status_mut() = status;
    for (name, value) in [
        (header::CONTENT_TYPE, kind),
        (header::ALLOW, "GET, HEAD"),
        (header::CACHE_CONTROL, "no-store"),
        (header::CONTENT_SECURITY_POLICY, CONTENT_POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

#[cfg(test)]
mod tests;
