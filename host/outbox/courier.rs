//! Starts the jobs that are due. It hears at once of those that this node stores, and surveys the store
//! for all others. An empty outbox costs one query for each survey, however many lanes there could be.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures_util::FutureExt;
use tokio::task::{Id, JoinSet};
use tokio::time::Instant;

use super::job::{Address, Entry, Performer, try_once};
use super::round::{self, go_round};
use super::{Attempt, Job, Outbox, Work};
use crate::base::clock::Timestamp;
use crate::base::fault::Result;
use crate::locked;
use crate::monitoring::audit::Audit;

const AT_ONCE_PER_LANE: usize = 16;
/// With this many tries of a kind under way, a lane gets only one.
const CROWD: usize = 128;
/// Each may hold a socket.
const AT_ONCE_PER_KIND: usize = 1024;
const TICK: Duration = Duration::from_millis(250);
/// For each page that it has taken, so that a backlog costs no more queries than an empty outbox.
const SURVEY: Duration = Duration::from_secs(2);
const SURVEY_PAGE: usize = 1000;
const PAUSE_AFTER_FAULT: Duration = Duration::from_secs(5);
const LAST_ROUNDS: Duration = Duration::from_secs(8);

/// When the task's lane should be looked at again, unless it is empty.
type Tasks = JoinSet<Result<Option<Timestamp>>>;

enum Method {
    OneByOne(Arc<Performer>),
    InRounds(Arc<round::Performer>),
}

struct Kind {
    method: Method,
    /// When each lane's first job is due.
    lanes: HashMap<String, Timestamp>,
    running: HashMap<Id, Address>,
}

pub struct Courier {
    outbox: Outbox,
    audit: Audit,
    kinds: HashMap<&'static str, Kind>,
    tasks: Tasks,
}

impl Courier {
    pub fn new(outbox: Outbox, audit: Audit) -> Self {
        Self { outbox, audit, kinds: HashMap::new(), tasks: JoinSet::new() }
    }

    /// Has it do a kind of work. After an error the job is tried again.
    pub fn with<W: Work, F>(self, perform: impl Fn(Job<W>) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<Attempt>> + Send + 'static,
    {
        let perform = Arc::new(move |Job { work, id, is_overdue }: Job<Vec<u8>>| {
            let begun = serde_json::from_slice(&work).map(|work| perform(Job { work, id, is_overdue }));
            async { begun?.await }.boxed()
        });
        self.with_kind(W::KIND, Method::OneByOne(perform))
    }

    /// The same for work that comes in bulk.
    pub fn with_bulk<W: Work, F>(self, perform: impl Fn(W) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<()>> + Send + 'static,
    {
        let perform = Arc::new(move |work: Vec<u8>| {
            let begun = serde_json::from_slice(&work).map(&perform);
            async { begun?.await }.boxed()
        });
        self.with_kind(W::KIND, Method::InRounds(perform))
    }

    fn with_kind(mut self, name: &'static str, method: Method) -> Self {
        self.kinds.insert(name, Kind { method, lanes: HashMap::new(), running: HashMap::new() });
        self
    }

    /// Works until `main` has ended, and a little longer while jobs of the `urgent` kinds are due.
    /// Dropping it stops the tries under way.
    pub async fn run_beside(mut self, main: impl Future<Output = ()>, urgent: &[&str]) {
        let (has_ended, arrivals) = (AtomicBool::new(false), self.outbox.arrivals.clone());
        let limit = async {
            main.await;
            has_ended.store(true, Ordering::Relaxed);
            arrivals.bell.notify_one();
            tokio::time::sleep(LAST_ROUNDS).await;
        };
        let work = async {
            let mut next_survey = Instant::now();
            while !has_ended.load(Ordering::Relaxed) || self.has_work(urgent) {
                if let Err(fault) = self.round(&mut next_survey).await {
                    fault.report();
                    let pause_end = Instant::now() + PAUSE_AFTER_FAULT;
                    while Instant::now() < pause_end {
                        if has_ended.load(Ordering::Relaxed) {
                            return;
                        }
                        tokio::time::sleep(TICK).await;
                    }
                }
            }
        };
        tokio::select! {
            () = limit => {}
            () = work => {}
        }
    }

    fn has_work(&self, kinds: &[&str]) -> bool {
        let (now, arrived) = (self.outbox.store.now(), locked(&self.outbox.arrivals.lanes));
        let is_busy = |kind: &Kind| !kind.running.is_empty() || kind.lanes.values().any(|due| *due <= now);
        kinds.iter().any(|kind| {
            self.kinds.get(kind).is_some_and(is_busy) || arrived.iter().any(|lane| lane.starts_with(kind))
        })
    }

    async fn round(&mut self, next_survey: &mut Instant) -> Result<()> {
        if *next_survey <= Instant::now() {
            *next_survey = self.survey().await.map(|pages| Instant::now() + SURVEY * pages)?;
        }
        let arrivals = self.outbox.arrivals.clone();
        let arrived = std::mem::take(&mut *locked(&arrivals.lanes));
        arrived.into_iter().for_each(|lane| self.note(lane, 0));
        for kind in self.kinds.values_mut() {
            match &kind.method {
                Method::OneByOne(perform) => {
                    kind.start_due(perform.clone(), &self.outbox, &self.audit, &mut self.tasks).await?
                }
                Method::InRounds(perform) => {
                    kind.start_rounds(&perform.clone(), &self.outbox, &mut self.tasks)
                }
            }
        }
        let first = tokio::select! {
            Some(ended) = self.tasks.join_next_with_id() => Some(ended),
            () = arrivals.bell.notified() => None,
            () = tokio::time::sleep(TICK) => None,
        };
        let (mut outcome, now) = (Ok(()), self.outbox.store.now());
        let others: Vec<_> = std::iter::from_fn(|| self.tasks.try_join_next_with_id()).collect();
        for ended in first.into_iter().chain(others) {
            let (task, result) = ended.unwrap_or_else(|error| (error.id(), Err(error.into())));
            let address = self.kinds.values_mut().find_map(|kind| kind.running.remove(&task));
            if let Some((address, due)) = address.zip(result.clone().unwrap_or(Some(now))) {
                self.note(address.lane, due);
            }
            outcome = outcome.and(result.map(drop));
        }
        outcome
    }

    fn note(&mut self, lane: String, due: Timestamp) {
        if let Some(kind) = lane.split(' ').next().and_then(|kind| self.kinds.get_mut(kind)) {
            kind.lanes.entry(lane).and_modify(|known| *known = due.min(*known)).or_insert(due);
        }
    }

    /// Reads the first job of every lane. A long lane is leapt over. Says how many pages that took.
    async fn survey(&mut self) -> Result<u32> {
        let (mut after, mut pages) = (None, 0);
        loop {
            pages += 1;
            let page = self.outbox.store.keys::<Entry>("", after.as_deref(), SURVEY_PAGE).await?;
            let addresses: Vec<_> = page.iter().filter_map(|key| Address::parse(key)).collect();
            after = addresses
                .last()
                .filter(|_| page.len() == SURVEY_PAGE)
                .map(|last| format!("{}\n~", last.lane));
            addresses.into_iter().for_each(|Address { lane, due, .. }| self.note(lane, due));
            if after.is_none() {
                return Ok(pages);
            }
        }
    }
}

impl Kind {
    /// One for each lane that is due and has none under way.
    fn start_rounds(&mut self, perform: &Arc<round::Performer>, outbox: &Outbox, tasks: &mut Tasks) {
        let now = outbox.store.now();
        let is_ready = |lane: &String, due: &mut Timestamp| {
            *due <= now && self.running.values().all(|it| it.lane != *lane)
        };
        for (lane, due) in Vec::from_iter(self.lanes.extract_if(is_ready)) {
            let (outbox, perform, own) = (outbox.clone(), perform.clone(), lane.clone());
            let task = tasks.spawn(async move { go_round(&outbox, &own, &*perform).await });
            self.running.insert(task.id(), Address { lane, due, id: String::new() });
        }
    }

    /// The lanes with the fewest tries under way go first, and of those the one that has waited longest.
    async fn start_due(
        &mut self,
        perform: Arc<Performer>,
        outbox: &Outbox,
        audit: &Audit,
        tasks: &mut Tasks,
    ) -> Result<()> {
        let now = outbox.store.now();
        let mut busy = HashMap::<_, HashSet<_>>::new();
        for Address { lane, id, .. } in self.running.values().cloned() {
            busy.entry(lane).or_default().insert(id);
        }
        let due = self.lanes.iter().filter(|(_, due)| **due <= now);
        let mut due: Vec<_> =
            due.map(|(lane, due)| (busy.remove(lane).unwrap_or_default(), *due, lane.clone())).collect();
        due.sort_unstable_by_key(|(running, due, _)| (running.len(), *due));
        for (running, _, lane) in due {
            let places = match self.running.len() {
                all @ ..CROWD => AT_ONCE_PER_LANE.saturating_sub(running.len()).min(CROWD - all),
                CROWD..AT_ONCE_PER_KIND => running.is_empty().into(),
                _ => 0,
            };
            if places == 0 {
                break;
            }
            let first = outbox.store.keys::<Entry>(&format!("{lane}\n"), None, AT_ONCE_PER_LANE + 1).await?;
            let waiting = first.iter().filter_map(|key| Address::parse(key));
            self.lanes.remove(&lane);
            for (place, address) in waiting.filter(|address| !running.contains(&address.id)).enumerate() {
                if place == places || address.due > now {
                    self.lanes.insert(lane, address.due);
                    break;
                }
                let (outbox, audit, perform, job) =
                    (outbox.clone(), audit.clone(), perform.clone(), address.clone());
                let task = tasks.spawn(async move {
                    try_once(&outbox, &audit, job, &*perform).await.map(|()| Some(now))
                });
                self.running.insert(task.id(), address);
            }
        }
        Ok(())
    }
}
