//! Finds the access records that match a request, without looking at unrelated ones. Records lie in
//! a tree by their resource's segments, and there by action and by whom they name.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::resource::{Placeholder, Segment};
use super::{ANY, AccessRecord, Resource};

/// The user behind a token.
pub struct Subject<'a> {
    pub user_id: &'a str,
    /// As the token has it, which may name the tenant too.
    pub sub: &'a str,
    pub username: &'a str,
    /// The tenant that the token was issued for.
    pub tenant: Option<&'a str>,
    /// Those outside any tenant.
    pub roles: Vec<&'a str>,
    /// Those in that tenant. They count only in records that speak of tenants.
    pub tenant_roles: Vec<&'a str>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    UserId,
    Username,
    Tenant,
    Role,
}

/// The kinds from the narrowest to the widest.
const KINDS: [Kind; 4] = [Kind::UserId, Kind::Username, Kind::Tenant, Kind::Role];

impl Subject<'_> {
    fn names(&self, kind: Kind, in_tenant: bool) -> impl Iterator<Item = &str> {
        let names = match kind {
            Kind::UserId => std::slice::from_ref(&self.user_id),
            Kind::Username => std::slice::from_ref(&self.username),
            Kind::Tenant => self.tenant.as_slice(),
            Kind::Role => &self.roles,
        };
        names.iter().chain(self.tenant_roles.iter().filter(move |_| in_tenant && kind == Kind::Role)).copied()
    }

    fn value(&self, placeholder: Placeholder) -> Option<&str> {
        match placeholder {
            Placeholder::Sub => Some(self.sub),
            Placeholder::Username => Some(self.username),
            Placeholder::Tenant => self.tenant,
        }
    }
}

impl AccessRecord {
    fn names(&self, kind: Kind) -> Option<&Vec<String>> {
        match kind {
            Kind::UserId => self.user_ids.as_ref(),
            Kind::Username => self.users.as_ref(),
            Kind::Tenant => self.tenants.as_ref(),
            Kind::Role => self.roles.as_ref(),
        }
    }

    /// Whether it lists tenants, or has `{tenant}` in its resource.
    pub fn speaks_of_tenants(&self) -> bool {
        let is_tenant = |segment| matches!(segment, Segment::Placeholder(Placeholder::Tenant));
        self.tenants.is_some() || self.resource.segments().any(is_tenant)
    }

    /// Every list that the record gives must name the subject.
    fn is_for(&self, subject: &Subject<'_>) -> bool {
        let in_tenant = self.speaks_of_tenants();
        KINDS.into_iter().all(|kind| {
            let is_held =
                |name: &String| subject.names(kind, in_tenant).any(|held| name == ANY || name == held);
            self.names(kind).is_none_or(|names| names.iter().any(is_held))
        })
    }
}

/// Records' places in the document, by the narrowest list that each gives without `*`.
#[derive(Default)]
struct Holders {
    named: BTreeMap<Kind, HashMap<String, Vec<usize>>>,
    unnamed: Vec<usize>,
}

#[derive(Default)]
struct Node {
    literals: HashMap<String, Node>,
    placeholders: BTreeMap<Placeholder, Node>,
    any: Option<Box<Node>>,
    /// The records whose pattern ends here, by action.
    actions: HashMap<String, Holders>,
}

pub struct AccessIndex {
    root: Node,
    /// Those that any record steps up to.
    pub acrs: BTreeSet<String>,
}

impl AccessIndex {
    pub fn new(records: &[AccessRecord]) -> Self {
        let mut root = Node::default();
        for (place, record) in records.iter().enumerate() {
            let node = record.resource.segments().fold(&mut root, Node::child);
            let plain =
                |kind| Some((kind, record.names(kind).filter(|names| names.iter().all(|name| name != ANY))?));
            for action in &record.actions {
                let holders = node.actions.entry(action.clone()).or_default();
                match KINDS.into_iter().find_map(plain) {
                    Some((kind, names)) => {
                        let named = holders.named.entry(kind).or_default();
                        names.iter().for_each(|name| named.entry(name.clone()).or_default().push(place));
                    }
                    None => holders.unnamed.push(place),
                }
            }
        }
        let acrs = records.iter().filter_map(|record| record.step_up.as_ref()?.acr.clone()).collect();
        Self { root, acrs }
    }

    /// The places of the records that must be looked at for a request, in order.
    pub fn candidates(&self, subject: &Subject<'_>, resource: &Resource, action: &str) -> Vec<usize> {
        let (mut reached, mut ends) = (vec![&self.root], Vec::new());
        for segment in resource.segments() {
            // A pattern that ends in `*` takes all that follows.
            ends.extend(reached.iter().filter_map(|node| node.any.as_deref()));
            reached = reached.into_iter().flat_map(|node| node.children(segment, subject)).collect();
        }
        let mut places = Vec::new();
        for holders in ends
            .into_iter()
            .chain(reached)
            .flat_map(|node| [node.actions.get(action), node.actions.get(ANY)])
            .flatten()
        {
            places.extend(&holders.unnamed);
            for (kind, named) in &holders.named {
                places.extend(subject.names(*kind, true).filter_map(|name| named.get(name)).flatten());
            }
        }
        places.sort_unstable();
        places.dedup();
        places
    }

    /// The matching ones of the records that this index was made from.
    pub fn matching<'a>(
        &self,
        records: &'a [AccessRecord],
        subject: &Subject<'_>,
        resource: &Resource,
        action: &str,
    ) -> Vec<&'a AccessRecord> {
        let candidates =
            self.candidates(subject, resource, action).into_iter().filter_map(|place| records.get(place));
        candidates.filter(|record| record.is_for(subject)).collect()
    }
}

impl Node {
    fn child(&mut self, segment: Segment<'_>) -> &mut Self {
        match segment {
            Segment::Literal(text) => self.literals.entry(text.into()).or_default(),
            Segment::Any => self.any.get_or_insert_default(),
            Segment::Placeholder(placeholder) => self.placeholders.entry(placeholder).or_default(),
        }
    }

    /// A placeholder's value is compared with one whole segment, and so is never a pattern.
    fn children<'a>(&'a self, segment: &str, subject: &Subject<'_>) -> impl Iterator<Item = &'a Self> {
        let filled = self
            .placeholders
            .iter()
            .filter(move |(placeholder, _)| subject.value(**placeholder) == Some(segment));
        self.literals.get(segment).into_iter().chain(self.any.as_deref()).chain(filled.map(|(_, node)| node))
    }
}
