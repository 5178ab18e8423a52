//! A TCP relay that can be down, speak TLS, fall silent, lead elsewhere, or lose the reply to a commit.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU16, AtomicUsize, Ordering};

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;

use super::free_port;

pub struct Relay {
    pub port: u16,
    /// The port that new connections go to.
    pub target: Arc<AtomicU16>,
    silenced: watch::Sender<()>,
    pub tls: Option<TlsAcceptor>,
    /// How many more of PostgreSQL's replies to a commit that appended to the log are lost.
    pub commits_to_lose: Arc<AtomicUsize>,
    /// Whether the next statement that appends to the log falls silent just short of its end.
    pub strands_a_statement: Arc<AtomicBool>,
    running: JoinSet<()>,
}

impl Relay {
    /// To the port of a loopback URL. It is down at first.
    pub fn to(url: &str) -> Self {
        Self {
            port: free_port(),
            target: Arc::new(url.parse::<url::Url>().unwrap().port().unwrap().into()),
            silenced: watch::Sender::new(()),
            tls: None,
            commits_to_lose: Arc::default(),
            strands_a_statement: Arc::default(),
            running: JoinSet::new(),
        }
    }

    pub fn url(&self) -> String {
        format!("{}://127.0.0.1:{}", if self.tls.is_some() { "https" } else { "http" }, self.port)
    }

    pub async fn up(&mut self) {
        let listener = TcpListener::bind(("127.0.0.1", self.port)).await.unwrap();
        let (target, tls, to_lose) = (self.target.clone(), self.tls.clone(), self.commits_to_lose.clone());
        let (silenced, strands) = (self.silenced.clone(), self.strands_a_statement.clone());
        self.running.spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                let (tls, to_lose, silenced) = (tls.clone(), to_lose.clone(), silenced.subscribe());
                let (target, strands) = (target.load(Ordering::Relaxed), strands.clone());
                client.set_nodelay(true).unwrap();
                connections.spawn(async move {
                    match tls {
                        Some(tls) => carry(tls.accept(client).await?, target, &to_lose, &strands, silenced).await,
                        None => carry(client, target, &to_lose, &strands, silenced).await,
                    }
                });
            }
        });
    }

    /// The connections that it has stay open at both ends, and carry nothing more. New ones work.
    pub fn silence(&self) {
        self.silenced.send_replace(());
    }

    /// Refuses connections, and cuts those that it has.
    pub async fn down(&mut self) {
        self.running.shutdown().await;
    }
}

async fn carry(
    mut client: impl AsyncRead + AsyncWrite + Unpin,
    target: u16,
    to_lose: &AtomicUsize,
    strands: &AtomicBool,
    mut silenced: watch::Receiver<()>,
) -> std::io::Result<()> {
    let mut server = TcpStream::connect(("127.0.0.1", target)).await?;
    server.set_nodelay(true)?;
    let (mut up, mut down, mut appended) = (vec![0; 1 << 16], vec![0; 1 << 16], false);
    let has = |bytes: &[u8], part: &[u8]| {
        to_lose.load(Ordering::Relaxed) > 0 && bytes.windows(part.len()).any(|window| window == part)
    };
    loop {
        tokio::select! {
            biased;
            Ok(()) = silenced.changed() => return std::future::pending().await,
            count = client.read(&mut up) => match count? {
                0 => return Ok(()),
                count if strands.load(Ordering::Relaxed) && up[..count].windows(5).any(|part| part == b"\"via\"") => {
                    strands.store(false, Ordering::Relaxed);
                    server.write_all(up[..count].strip_suffix(b"S\0\0\0\x04").expect("it ends with a Sync")).await?;
                    return std::future::pending().await;
                }
                count => {
                    appended |= has(&up[..count], b"\"via\"");
                    server.write_all(&up[..count]).await?;
                }
            },
            count = server.read(&mut down) => match count? {
                0 => return Ok(()),
                count if appended && has(&down[..count], b"COMMIT") => {
                    to_lose.fetch_sub(1, Ordering::Relaxed);
                    return Ok(());
                }
                count => {
                    client.write_all(&down[..count]).await?;
                    client.flush().await?;
                }
            },
        }
    }
}
