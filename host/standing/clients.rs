//! Which clients exist, and whom and what each accepts.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};
use url::Url;

use super::Lapse;
use super::origins::Origins;
use crate::base::fault;
use crate::config::{Client, Document, GrantType, OWN_CLIENT};
use crate::identity::names::Incarnation;
use crate::sessions::Tenant;
use crate::users::User;

/// The number of each client's incarnation, where that is not 0.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Incarnations(BTreeMap<String, u64>);

impl Incarnations {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Follows a change of the clients. Those that it adds get the `revision` that it builds on, which
    /// no other change has. So does one that it makes public: a secret guarded all that it was given.
    pub fn follow(&mut self, before: &Document, after: &Document, revision: u64) {
        self.0.retain(|id, _| after.clients.contains_key(id));
        let is_new = |client: &&Arc<Client>| {
            before.clients.get(&client.id).is_none_or(|earlier| client.is_public() && !earlier.is_public())
        };
        if revision > 0 {
            self.0.extend(after.clients.values().filter(is_new).map(|client| (client.id.clone(), revision)));
        }
    }

    fn number(&self, client: &str) -> u64 {
        self.0.get(client).copied().unwrap_or_default()
    }
}

/// What is derived from one revision's clients, when a request first needs it.
#[derive(Default)]
pub struct ClientIndex(OnceLock<Origins>);

/// The one way to a client. A lookup may wait and fail, so that no caller depends on where a client is kept.
#[derive(Clone, Copy)]
pub struct Clients<'a> {
    document: &'a Document,
    incarnations: &'a Incarnations,
    index: &'a ClientIndex,
}

impl<'a> Clients<'a> {
    pub fn new(document: &'a Document, incarnations: &'a Incarnations, index: &'a ClientIndex) -> Self {
        Self { document, incarnations, index }
    }

    /// The client that has this id now, for a request that names one.
    pub async fn named(self, id: &str) -> fault::Result<Option<Arc<Client>>> {
        Ok(self.document.clients.get(id).cloned())
    }

    /// The client that a record names. A login may also name the server's own pages.
    pub async fn find(self, incarnation: &Incarnation) -> fault::Result<Result<Arc<Client>, Lapse>> {
        let id = incarnation.id();
        let client = if id == OWN_CLIENT.id { Some(OWN_CLIENT.clone()) } else { self.named(id).await? };
        Ok(client.filter(|_| self.incarnations.number(id) == incarnation.number()).ok_or(Lapse::ClientGone))
    }

    /// Whether an origin's scripts may call the endpoints.
    pub async fn have_origin(self, origin: &Url) -> fault::Result<bool> {
        Ok(self.index.0.get_or_init(|| Origins::of(self.all_configured())).contain(origin))
    }

    /// One of the operator's own. Only those can manage the server.
    pub fn configured(self, id: &str) -> Option<&'a Client> {
        self.document.clients.get(id).map(Arc::as_ref)
    }

    /// They decide what discovery offers, and no user may have one's id.
    pub fn all_configured(self) -> impl Iterator<Item = &'a Client> {
        self.document.clients.values().map(Arc::as_ref)
    }

    pub fn configured_ids(self) -> Vec<String> {
        self.document.clients.keys().cloned().collect()
    }

    /// What a record about this client must name.
    pub fn incarnation(self, client: &Client) -> Incarnation {
        Incarnation::new(&client.id, self.incarnations.number(&client.id))
    }

    /// Whether a client takes a login at this acr.
    pub fn accept_acr(self, client: &Client, acr: &str) -> Result<(), Lapse> {
        self.document.is_usable(client, acr).then_some(()).ok_or(Lapse::AcrNotAccepted)
    }

    /// Whether a client may have a grant of this type, at this acr.
    pub fn accept_grant(self, client: &Client, grant_type: GrantType, acr: &str) -> Result<(), Lapse> {
        let document = self.document;
        // A login that `satisfies` the password is how a site with its own form gets its session.
        let is_satisfied = || {
            let mut satisfying =
                document.acr.iter().filter(|(_, other)| other.satisfies.iter().any(|it| it == acr));
            grant_type == GrantType::Password && satisfying.any(|(name, _)| document.is_usable(client, name))
        };
        if !client.may_use(grant_type) {
            Err(Lapse::GrantTypeGone)
        } else if document.reaches_minimum(client, acr) && (client.allows_acr(acr) || is_satisfied()) {
            Ok(())
        } else {
            Err(Lapse::AcrNotAccepted)
        }
    }
}

/// Whether a user may use a client, in this tenant. Roles inside a tenant do not count: a customer's
/// `admin` must not open an app that is meant for the operator's.
pub fn admit(client: &Client, user: &User, tenant: Option<&Tenant>) -> Result<(), Lapse> {
    let lists = [(&client.allowed_groups, &user.groups), (&client.allowed_roles, &user.roles)];
    let is_open = lists.iter().all(|(allowed, _)| allowed.is_none());
    let is_listed =
        || lists.iter().any(|(allowed, held)| allowed.iter().flatten().any(|it| held.contains(it)));
    if !is_open && !is_listed() {
        Err(Lapse::NotAllowed)
    } else if tenant.is_some_and(|tenant| !user.tenants.contains_key(&tenant.name)) {
        Err(Lapse::LeftTenant)
    } else {
        Ok(())
    }
}
