//! The operator's database of addresses, in MaxMind's format. It is read again when its file changes.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use anyhow::Context;
use arc_swap::ArcSwapOption;
use maxminddb::Reader;
use serde_json::Value;

use crate::base::fault::{Fault, Result};
use crate::base::files::{read_limited, stamp};
use crate::locked;

const MAX_MIB: u64 = 1024;

enum Source {
    File(Reader<Vec<u8>>),
    Given(BTreeMap<IpAddr, Value>),
}

#[derive(Default)]
pub struct GeoIp {
    source: ArcSwapOption<Source>,
    /// The file as it was last read, well or not.
    tried: Mutex<Option<(SystemTime, u64)>>,
    path: Option<PathBuf>,
}

fn read(path: &Path) -> anyhow::Result<Source> {
    let bytes = read_limited(path, MAX_MIB)
        .with_context(|| format!("cannot read the geoip_file {}", path.display()))?;
    let cure = || {
        format!("the geoip_file {} is not in MaxMind's format; name the unpacked .mmdb file", path.display())
    };
    Ok(Source::File(Reader::from_source(bytes).with_context(cure)?))
}

impl GeoIp {
    /// It has no records before [`refresh`](Self::refresh).
    pub fn new(path: Option<PathBuf>) -> Self {
        Self { path, ..Self::default() }
    }

    /// Reads the file if it has changed, and blocks for that. After an error the old records stay.
    pub fn refresh(&self) -> anyhow::Result<()> {
        let Some(path) = &self.path else { return Ok(()) };
        let now = stamp(path);
        if std::mem::replace(&mut *locked(&self.tried), now) != now || !self.is_available() {
            self.source.store(Some(Arc::new(read(path)?)));
        }
        Ok(())
    }

    /// For a plugin's scenarios.
    pub fn answer_with(&self, records: BTreeMap<IpAddr, Value>) {
        self.source.store(Some(Arc::new(Source::Given(records))));
    }

    pub fn is_available(&self) -> bool {
        self.source.load().is_some()
    }

    pub fn lookup(&self, address: IpAddr) -> Result<Option<Value>> {
        let address = address.to_canonical();
        match self.source.load().as_deref() {
            Some(Source::File(reader)) if address.is_ipv4() || reader.metadata().ip_version == 6 => reader
                .lookup(address)
                .and_then(|found| found.decode())
                .map_err(|error| Fault::Internal(format!("the geoip_file is damaged: {error}"))),
            Some(Source::Given(records)) => Ok(records.get(&address).cloned()),
            _ => Ok(None),
        }
    }
}
