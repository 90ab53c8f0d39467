//! Backups: one instant of the whole store, in a form that owes nothing to the database.
//!
//! A backup is JSON Lines: a `header`, every `component` and every `row`, and an `end` with the SHA-256
//! digest of all bytes before it. What the store holds encrypted stays so; the master key is not in it.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::path::Path;

use anyhow::{Context, anyhow, bail, ensure};
use aws_lc_rs::digest;
use data_encoding::{BASE64, HEXLOWER};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use tokio::sync::mpsc;

use crate::base::clock::{Clock, Timestamp};
use crate::base::fault::{Fault, Result};
use crate::monitoring::audit::{Audit, Author};

use crate::base::secret::Digest;
use crate::base::text::date_time;
use crate::keys::MasterKey;
use crate::services::Services;
use crate::store::{Batch, FORMAT, Filling, Row, Version};

const BACKUP_FORMAT: u8 = 1;
/// The largest component in Base64, and some room.
const MAX_LINE_BYTES: u64 = 100 << 20;
const ROWS_PER_BATCH: usize = 5000;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Line {
    Header(Header),
    Row {
        table: String,
        key: String,
        format: u8,
        expires: Option<Timestamp>,
        value: Box<RawValue>,
    },
    Component {
        base64: String,
    },
    /// A component that was damaged in the store.
    Lost {
        digest: Digest,
    },
    End {
        sha256: String,
    },
}

#[derive(Serialize, Deserialize)]
pub struct Header {
    portico_backup: u8,
    store_format: u8,
    pub created_at: Timestamp,
    /// Tells whether a master key is the right one, and nothing of it.
    master_key_check: String,
}

impl Header {
    pub fn check_key(&self, master: &MasterKey) -> anyhow::Result<()> {
        ensure!(
            self.master_key_check == key_check(master),
            "this is not the master key that the backup was made with"
        );
        Ok(())
    }
}

fn key_check(master: &MasterKey) -> String {
    master.tag(&["master key check"])
}

/// Writes a backup into a file, and rewinds it. Stored components must not be freed meanwhile.
pub async fn write(services: &Services, author: &Author, file: File) -> Result<File> {
    // A store that takes no more writes is when a copy is needed most.
    if let Err(fault) = services.audit.record(author.did("backup.taken", "")).await {
        tracing::warn!(audit = "backup.taken", author = author.name, "missing from the audit trail: {fault}");
    }
    let (backend, now) = (services.store.backend(), services.clock.now());
    let ((lines, pending), (rows, mut snapshot)) = (mpsc::channel(256), mpsc::channel(256));
    let writer = tokio::task::spawn_blocking(move || write_lines(file, pending));
    let send = async |line| {
        lines.send(line).await.map_err(|_| Fault::Unavailable("the backup's file takes no more".into()))
    };
    let mut sent_components = HashSet::new();
    // Before the rows and after them, since another node may store or free one meanwhile.
    let mut send_components = async || {
        for digest in backend.blobs().await?.into_iter().filter(|digest| sent_components.insert(*digest)) {
            let component =
                backend.blob(digest).await?.map(|bytes| Line::Component { base64: BASE64.encode(&bytes) });
            send(component.unwrap_or(Line::Lost { digest })).await?;
        }
        Result::<()>::Ok(())
    };
    let convert = async {
        let master_key_check = key_check(&services.master);
        send(Line::Header(Header {
            portico_backup: BACKUP_FORMAT,
            store_format: services.store.format().await?,
            created_at: now,
            master_key_check,
        }))
        .await?;
        send_components().await?;
        while let Some((table, key, Row { format, expires, value, .. })) = snapshot.recv().await {
            send(Line::Row { table, key, format, expires, value: serde_json::from_slice(&value)? }).await?;
        }
        send_components().await
    };
    let sent = tokio::try_join!(backend.snapshot(now, rows), convert);
    drop((lines, snapshot));
    let file =
        writer.await?.map_err(|error| Fault::Unavailable(format!("cannot write the backup: {error}")))?;
    sent.map(|_| file)
}

fn write_lines(file: File, mut lines: mpsc::Receiver<Line>) -> io::Result<File> {
    let (mut output, mut sum) = (BufWriter::new(file), digest::Context::new(&digest::SHA256));
    while let Some(line) = lines.blocking_recv() {
        let mut bytes = serde_json::to_vec(&line)?;
        bytes.push(b'\n');
        sum.update(&bytes);
        output.write_all(&bytes)?;
    }
    serde_json::to_writer(&mut output, &Line::End { sha256: HEXLOWER.encode(sum.finish().as_ref()) })?;
    output.write_all(b"\n")?;
    let mut file = output.into_inner()?;
    file.rewind().map(|()| file)
}

/// Reads a backup line by line. It ends without an error only at a right checksum.
struct Reader {
    input: BufReader<File>,
    sum: digest::Context,
    number: usize,
}

impl Reader {
    fn open(path: &Path) -> anyhow::Result<(Self, Header)> {
        let file = File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
        let mut reader =
            Self { input: BufReader::new(file), sum: digest::Context::new(&digest::SHA256), number: 0 };
        let Ok(Some(Line::Header(header))) = reader.next() else {
            bail!("{} is no Portico backup, or its start is damaged", path.display())
        };
        ensure!(
            header.portico_backup <= BACKUP_FORMAT && header.store_format <= FORMAT,
            "a later release wrote this backup; restore it with that one"
        );
        Ok((reader, header))
    }

    fn next(&mut self) -> anyhow::Result<Option<Line>> {
        let mut bytes = Vec::new();
        self.input.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut bytes)?;
        self.number += 1;
        ensure!(bytes.ends_with(b"\n"), "the backup is damaged: it is cut short; use another copy");
        let line = serde_json::from_slice(&bytes)
            .map_err(|_| anyhow!("the backup is damaged at line {}; use another copy", self.number))?;
        let Line::End { sha256 } = line else {
            self.sum.update(&bytes);
            return Ok(Some(line));
        };
        let is_whole = sha256 == HEXLOWER.encode(self.sum.clone().finish().as_ref())
            && self.input.fill_buf()?.is_empty();
        ensure!(is_whole, "the backup is damaged: its checksum does not match; use another copy");
        Ok(None)
    }
}

/// Checks that a backup is whole.
pub fn verify(path: &Path) -> anyhow::Result<Header> {
    let (mut reader, header) = Reader::open(path)?;
    while let Some(line) = reader.next()? {
        if let Line::Lost { digest } = line {
            tracing::warn!(
                "the backup lacks the component {}, which was damaged in the store; push it again",
                digest.short()
            );
        }
    }
    Ok(header)
}

/// The store is there only when it is complete.
pub async fn restore(path: &Path, filling: Filling, audit_days: u16) -> anyhow::Result<()> {
    let (store, (mut reader, header)) = (filling.store.clone(), Reader::open(path)?);
    let (mut batch, mut rows) = (Batch::default(), 0);
    while let Some(line) = reader.next()? {
        match line {
            Line::Row { table, key, format, expires, value } => {
                batch.put_row((
                    table,
                    key,
                    Row { format, version: Version::random(), expires, value: value.get().into() },
                ));
                rows += 1;
                if rows % ROWS_PER_BATCH == 0 {
                    store.commit(std::mem::take(&mut batch)).await?;
                }
            }
            Line::Component { base64 } => {
                let bytes = BASE64.decode(base64.as_bytes())?;
                store.backend().put_blob(Digest::of(&bytes), bytes.into(), header.created_at).await?;
            }
            Line::Lost { .. } => {}
            Line::Header(_) | Line::End { .. } => bail!("the backup is damaged: it has two headers"),
        }
    }
    let event =
        Author::internal("local").did("backup.restored", format!("of {} UTC", date_time(header.created_at)));
    Audit::new(store, Clock::system(), audit_days).commit(batch, event).await?;
    filling.finish().await.context("cannot put the new store into place")
}
