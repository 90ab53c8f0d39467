//! The load: connections that each send their next request when the last is answered.

use std::time::{Duration, Instant};

use bytes::Bytes;
use http::{HeaderMap, Request};
use http_body_util::{BodyExt, Full};
use hyper::client::conn::http1::{SendRequest, handshake};
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;
use tokio::task::JoinSet;

pub struct Connection(SendRequest<Full<Bytes>>);

pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Connection {
    pub async fn open(port: u16) -> Self {
        let stream = TcpStream::connect(("127.0.0.1", port)).await.unwrap();
        stream.set_nodelay(true).unwrap();
        let (sender, connection) = handshake(TokioIo::new(stream)).await.unwrap();
        tokio::spawn(connection);
        Self(sender)
    }

    /// A GET, or with a form a POST.
    pub async fn send(&mut self, path: &str, header: (&str, &str), form: Option<String>) -> Reply {
        let mut request = Request::builder().uri(path).header("host", "127.0.0.1").header(header.0, header.1);
        if form.is_some() {
            request = request.method("POST").header("content-type", "application/x-www-form-urlencoded");
        }
        self.0.ready().await.unwrap();
        let response = self.0.send_request(request.body(form.unwrap_or_default().into()).unwrap()).await;
        let (head, body) = response.unwrap().into_parts();
        Reply {
            status: head.status.as_u16(),
            headers: head.headers,
            body: body.collect().await.unwrap().to_bytes(),
        }
    }
}

impl Reply {
    #[track_caller]
    pub fn text(&self) -> &str {
        let text = str::from_utf8(&self.body).unwrap();
        assert_eq!(self.status, 200, "{text}");
        text
    }

    #[track_caller]
    pub fn location(&self) -> &str {
        assert_eq!(self.status, 303, "{:?}", self.body);
        self.headers["location"].to_str().unwrap()
    }
}

/// What follows `start` in a text, up to a quote or an ampersand.
#[track_caller]
pub fn after<'a>(text: &'a str, start: &str) -> &'a str {
    let rest = text.split_once(start).unwrap_or_else(|| panic!("no {start} in {text}")).1;
    rest.split(['"', '&']).next().unwrap()
}

pub struct Run {
    pub per_second: f64,
    pub p99: Duration,
}

/// Has every worker repeat `work` for a time.
pub async fn run<W>(workers: &mut [W], time: Duration, work: impl AsyncFn(&mut W)) -> Run {
    let (began, work) = (Instant::now(), &work);
    let repeat = workers.iter_mut().map(|worker| async move {
        let mut times = Vec::new();
        while began.elapsed() < time {
            let sent = Instant::now();
            work(worker).await;
            times.push(sent.elapsed());
        }
        times
    });
    let mut times = futures_util::future::join_all(repeat).await.concat();
    let per_second = times.len() as f64 / began.elapsed().as_secs_f64();
    times.sort();
    Run { per_second, p99: times[times.len() * 99 / 100] }
}

/// Keeps the load's core from sleeping until it is dropped. On a virtual machine, waking a core
/// costs the server microseconds for each answer, which it would not pay for a caller elsewhere.
pub fn keep_awake() -> JoinSet<()> {
    let mut tasks = JoinSet::new();
    tasks.spawn(async {
        loop {
            tokio::task::yield_now().await;
        }
    });
    tasks
}

pub fn median<T: PartialOrd>(mut values: Vec<T>) -> T {
    values.sort_by(|left, right| left.partial_cmp(right).unwrap());
    values.swap_remove(values.len() / 2)
}
