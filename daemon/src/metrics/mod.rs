//! The Prometheus endpoint. docs/metrics.md describes each series.

mod families;
mod series;

use std::convert::Infallible;
use std::rc::Rc;

use http_body_util::Full;
use hyper::body::Bytes;
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use prometheus::TextEncoder;
use tokio::net::TcpListener;

use crate::live::Snapshot;

const EXPOSITION_FORMAT: &str = "text/plain; version=0.0.4; charset=utf-8";
/// The least that hyper allows, and ample for a scraper's headers.
const MAX_REQUEST_BYTES: usize = 8192;

pub async fn serve(listener: TcpListener, snapshot: impl Fn() -> Snapshot + 'static) {
    let snapshot = Rc::new(snapshot);
    let answer = |(stream, _)| {
        let snapshot = snapshot.clone();
        let service = service_fn(move |request| {
            std::future::ready(Ok::<_, Infallible>(respond(&request, &*snapshot)))
        });
        let mut http = http1::Builder::new();
        let connection = http.keep_alive(false).half_close(true).max_buf_size(MAX_REQUEST_BYTES);
        let connection = connection.serve_connection(TokioIo::new(stream), service);
        async {
            if let Err(error) = connection.await {
                tracing::debug!("a metrics client failed: {error}");
            }
        }
    };
    crate::serve::forever(async || listener.accept().await, answer).await;
}

fn respond<Body>(
    request: &Request<Body>,
    snapshot: impl Fn() -> Snapshot,
) -> Response<Full<Bytes>> {
    let (status, body) = match (request.method(), request.uri().path()) {
        (&Method::GET | &Method::HEAD, "/metrics") => {
            match TextEncoder::new().encode_to_string(&series::families(&snapshot())) {
                Ok(text) => (StatusCode::OK, text),
                Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, format!("{error}\n")),
            }
        }
        (_, "/metrics") => (StatusCode::METHOD_NOT_ALLOWED, "only GET is served\n".to_owned()),
        (_, "/") => (StatusCode::OK, "diskwatt: the metrics are at /metrics\n".to_owned()),
        _ => (StatusCode::NOT_FOUND, "the metrics are at /metrics\n".to_owned()),
    };
    let mut response = Response::new(Full::from(body));
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(EXPOSITION_FORMAT));
    response
}
