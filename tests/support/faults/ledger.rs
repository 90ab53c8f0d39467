//! A mixed load that notes each write which the server acknowledged, and later asks for all of them.

use std::cell::{Cell, RefCell};

use futures_util::{StreamExt, stream};
use portico::base::secret::random_id;

use crate::support::*;

const WORKERS: usize = 6;
/// Enough for the store's journal.
const IMPORTED_AT_ONCE: usize = 600;

enum Fact {
    Code(String),
    Live { code: String, tokens: Tokens },
    Revoked { code: String, tokens: Tokens },
    Users { prefix: String, acknowledged: bool },
    Client(String),
}

pub struct Ledger {
    browser: Browser,
    dice: RefCell<fastrand::Rng>,
    facts: RefCell<Vec<Fact>>,
    /// How many of the facts have been checked once.
    checked: usize,
    pub acknowledged: Cell<usize>,
}

/// A failure may be a broken connection or a 503 that says when to try again, and nothing else.
fn succeeded(status: u16, headers: &reqwest::header::HeaderMap) -> Option<()> {
    assert!(status < 400 || (status == 503 && headers.contains_key("retry-after")), "status {status}");
    (200..400).contains(&status).then_some(())
}

impl Ledger {
    pub async fn open(portico: &Portico) -> Self {
        let browser = portico.browser();
        portico.web().sign_in(&browser, "member", &[]).await;
        Self {
            browser,
            dice: fastrand::Rng::with_seed(1).into(),
            facts: RefCell::default(),
            checked: 0,
            acknowledged: Cell::new(0),
        }
    }

    fn acknowledge(&self, answer: Answer) -> Option<Value> {
        succeeded(answer.status, &answer.headers)?;
        self.acknowledged.update(|count| count + 1);
        Some(answer.body)
    }

    /// Writes until each worker has had a request fail.
    pub async fn write_until_it_fails(&self, portico: &Portico) {
        let (web, admin) = (portico.web(), portico.admin());
        at_once(WORKERS, async |worker| {
            loop {
                let roll = self.dice.borrow_mut().u64(..40);
                let fact = match (worker, roll) {
                    (0, 0) => Some(self.import(&admin).await),
                    (0, 1) => self.add_client(&admin).await,
                    _ => self.grant(&web, roll % 4).await,
                };
                let has_failed = matches!(fact, None | Some(Fact::Users { acknowledged: false, .. }));
                self.facts.borrow_mut().extend(fact);
                if has_failed {
                    break;
                }
            }
        })
        .await;
    }

    /// Takes a grant through some steps of its life. After a failure its state is unknown.
    async fn grant(&self, web: &Client, steps: u64) -> Option<Fact> {
        let page = web.authorize(&self.browser, &[]).await;
        self.acknowledge(Answer { status: page.status, headers: page.headers.clone(), body: Value::Null })?;
        let code = page.code();
        if steps == 0 {
            return Some(Fact::Code(code));
        }
        let mut tokens = Tokens(self.acknowledge(web.redeem(&code, &[]).await)?);
        if steps > 1 {
            tokens = Tokens(self.acknowledge(web.refresh(&tokens).await)?);
        }
        if steps > 2 {
            self.acknowledge(web.post("/revoke", &[("token", tokens.text("refresh_token"))]).await)?;
            return Some(Fact::Revoked { code, tokens });
        }
        Some(Fact::Live { code, tokens })
    }

    async fn import(&self, admin: &Admin) -> Fact {
        let prefix = random_id();
        let rows: Value = (0..IMPORTED_AT_ONCE)
            .map(|line| json!({"line": line, "user": {"username": format!("{prefix}-{line}")}}))
            .collect();
        let answer = admin.send("POST /user-import", &json!({"rows": rows})).await;
        Fact::Users { prefix, acknowledged: self.acknowledge(answer).is_some() }
    }

    async fn add_client(&self, admin: &Admin) -> Option<Fact> {
        let id = random_id();
        let add = json!([{"op": "add", "path": format!("/clients/{id}"), "value": {"secret": random_id(), "grant_types": []}}]);
        self.acknowledge(admin.send("PATCH /config", &add).await).map(|_| Fact::Client(id))
    }

    /// Checks what was written since the last check.
    pub async fn check_new(&mut self, portico: &Portico) {
        let (facts, web, admin) = (self.facts.get_mut(), portico.web(), portico.admin());
        let checks = stream::iter(facts.split_off(self.checked)).map(|fact| check(&web, &admin, fact));
        facts.extend(checks.buffer_unordered(16).collect::<Vec<_>>().await);
        self.checked = facts.len();
    }

    /// Returns the number of acknowledged writes.
    pub async fn check_all(mut self, portico: &Portico) -> usize {
        self.checked = 0;
        self.check_new(portico).await;
        self.acknowledged.get()
    }
}

/// Returns what holds after the check.
async fn check(web: &Client, admin: &Admin, fact: Fact) -> Fact {
    let is_live = async |tokens: &Tokens| {
        web.introspect(tokens.text("refresh_token")).await["active"].as_bool().unwrap()
    };
    match &fact {
        Fact::Code(code) => {
            return Fact::Live { code: code.clone(), tokens: web.redeem(code, &[]).await.tokens() };
        }
        Fact::Live { code, tokens } => {
            assert!(is_live(tokens).await, "a grant or its latest refresh is lost");
            // The replay shows that the code is still spent, and revokes the grant.
            assert_eq!(web.redeem(code, &[]).await.error(), "invalid_grant");
            return Fact::Revoked { code: code.clone(), tokens: Tokens(tokens.0.clone()) };
        }
        Fact::Revoked { code, tokens } => {
            assert!(!is_live(tokens).await && !web.is_active(tokens).await, "a revoked grant is back");
            assert_eq!(web.redeem(code, &[]).await.error(), "invalid_grant");
        }
        Fact::Users { prefix, acknowledged } => {
            let found =
                admin.get(&format!("/users?prefix={prefix}&limit=1000")).await.as_array().unwrap().len();
            assert!(
                found == IMPORTED_AT_ONCE || (found == 0 && !acknowledged),
                "an import left {found} users"
            );
        }
        Fact::Client(id) => {
            assert!(admin.get("/config").await["clients"].get(id).is_some(), "a revision is lost")
        }
    }
    fact
}
