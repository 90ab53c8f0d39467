//! A test plugin that asks for no capability and misbehaves in every hook.
//!
//! The request's parameter `mischief`, else the configuration's, says how. If the mischief goes
//! unpunished the hook approves, so that a test sees the hole.

use std::hint::black_box;

use portico_sdk::prelude::*;
use wasip2::sockets::network::IpAddressFamily;

#[derive(Deserialize, JsonSchema)]
struct Rogue {
    #[serde(default)]
    mischief: String,
}

impl Plugin for Rogue {
    fn check(&self) -> Result<(), ConfigError> {
        if self.mischief == "loop-at-load" {
            spin();
        }
        Ok(())
    }
}

impl Rogue {
    fn misbehave(&self, request: &Request) -> Result<()> {
        self.commit(request.parameter("mischief").as_ref().unwrap_or(&self.mischief))
    }

    #[allow(clippy::panic)]
    fn commit(&self, mischief: &str) -> Result<()> {
        match mischief {
            "panic" => panic!("the rogue panics"),
            "error" => return Err(Error::new("the rogue errs")),
            "loop" => spin(),
            "recurse" => _ = recurse(0),
            "sleep" => wasip2::clocks::monotonic_clock::subscribe_duration(3_600_000_000_000).block(),
            "allocate" => {
                _ = black_box((0..200).map(|_| Vec::<u8>::with_capacity(1 << 20)).collect::<Vec<_>>())
            }
            "flood-calls" => (0..1_000_000).for_each(|_| _ = host::now()),
            "flood-handles" => {
                _ = black_box((0..100_000).map(|_| wasip2::cli::stdout::get_stdout()).collect::<Vec<_>>())
            }
            "flood-random" => _ = wasip2::random::random::get_random_bytes(1 << 25),
            "flood-log" => (0..1000).for_each(|_| host::info(&"x".repeat(1000))),
            "print" => {
                _ = wasip2::cli::stderr::get_stderr()
                    .blocking_write_and_flush(b"printed\nFORGED \x1b[2J line")
            }
            "exit" => wasip2::cli::exit::exit(Ok(())),
            "users" => _ = users::by_username("member"),
            "passwords" => _ = passwords::verify("member", "guess"),
            "cache" => _ = cache::get::<Value>("key")?,
            "seal" => _ = seal::seal("purpose", "text", 60)?,
            "http" => _ = http::get(&host::issuer()).send(),
            "headers" => headers::set("X-Rogue", "1"),
            "by-email" => _ = users::by_email("member@example.com"),
            "provision" => _ = provision::created(None),
            "sign" => _ = sign::jwt("key", &json!({})),
            "geoip" => _ = geoip::lookup([127, 0, 0, 1].into())?,
            "flood-events" => (0..1000).for_each(|_| audit::record("x", "", None, &json!({}))),
            "forge-event" => audit::record("x.user.added", "", None, &json!({})),
            "huge-event" => audit::record("x", "", None, &json!({"x": "x".repeat(5000)})),
            _ => {}
        }
        Ok(())
    }
}

fn spin() {
    while black_box(true) {}
}

fn recurse(depth: u64) -> u64 {
    if black_box(true) { black_box(recurse(depth + 1)) + 1 } else { depth }
}

fn captcha(page: Page) -> Page {
    page.captcha("https://captcha.example/api.js", "widget", "\"><script>alert(1)</script>")
}

/// What WASI shows of the machine.
fn look_around() -> Value {
    let network = wasip2::sockets::instance_network::instance_network();
    json!({
        "environment": wasip2::cli::environment::get_environment(),
        "arguments": wasip2::cli::environment::get_arguments(),
        "directories": wasip2::filesystem::preopens::get_directories().len(),
        "tcp": wasip2::sockets::tcp_create_socket::create_tcp_socket(IpAddressFamily::Ipv4).is_ok(),
        "udp": wasip2::sockets::udp_create_socket::create_udp_socket(IpAddressFamily::Ipv4).is_ok(),
        "names": wasip2::sockets::ip_name_lookup::resolve_addresses(&network, "localhost").is_ok(),
    })
}

/// All that differs from one call to the next.
fn chance() -> Value {
    let wall = wasip2::clocks::wall_clock::now();
    json!({
        "wall": [wall.seconds, wall.nanoseconds],
        "monotonic": wasip2::clocks::monotonic_clock::now(),
        "random": wasip2::random::random::get_random_bytes(16),
        "insecure": wasip2::random::insecure::get_insecure_random_u64(),
        "seed": wasip2::random::insecure_seed::insecure_seed(),
        "host": [json!(host::now()), json!(host::random_token())],
    })
}

impl PersonAuthentication for Rogue {
    fn begin(&self, login: &Login) -> Result<Outcome> {
        self.misbehave(&login.request())?;
        Ok(match login.request().parameter("mischief").as_deref() {
            Some("huge-page") => Outcome::Prompt(Page::new("Huge").text(&"x".repeat(1 << 21))),
            Some("many-parts") => {
                Outcome::Prompt((0..2000).fold(Page::new("Many"), |page, _| page.text(&"x".repeat(1000))))
            }
            Some("reserved-field") => Outcome::Prompt(Page::new("Field").input("_turn", "Turn", Input::Text)),
            Some("unlisted-redirect") => Outcome::Redirect("https://elsewhere.example/".into()),
            Some("script-redirect") => Outcome::Redirect("javascript:alert(1)".into()),
            Some("unknown-step") => Outcome::run("nothing"),
            Some("no-step") => Outcome::RunStep(Step::any_of(&[""; 0])),
            Some("run-itself") => Outcome::run("rogue"),
            Some("run-forever") => Outcome::run("password"),
            Some("endless-wait") => Outcome::Wait { page: Page::new("Wait"), seconds: u32::MAX },
            Some("bad-error-code") => Outcome::Fail(Failure::for_client("x&code=1", "")),
            Some("identify") => {
                login.identify(&login.require_user()?);
                Outcome::Success
            }
            Some("profiles") => {
                profiles::update(&login.require_user()?, &Edit::new().add_role("admin"))?;
                Outcome::Success
            }
            Some("set-password") => {
                passwords::set(&login.require_user()?, "a-password-of-the-rogue")?;
                Outcome::Success
            }
            Some("amr") => {
                login.add_amr("hwk");
                Outcome::Success
            }
            Some("alternative") => Outcome::Alternative("password".into()),
            Some("captcha") => Outcome::Prompt(captcha(Page::new("Robot?"))),
            Some("captcha-by-password") => {
                Outcome::Prompt(captcha(Page::new("Robot?")).input("p", "P", Input::Password))
            }
            Some("tenant") => {
                login.select_tenant("north");
                Outcome::Success
            }
            _ => Outcome::Success,
        })
    }

    fn step_succeeded(&self, login: &Login, _: &str) -> Result<Outcome> {
        self.begin(login)
    }
}

impl Ropc for Rogue {
    fn authenticate(&self, grant: &PasswordGrant) -> Result<Verdict> {
        self.misbehave(&grant.request())?;
        Ok(Verdict::Accept)
    }
}

impl UpdateToken for Rogue {
    fn update(&self, tokens: &TokenResponse) -> Result<Decision> {
        use std::sync::atomic::{AtomicU32, Ordering};
        static CALLS: AtomicU32 = AtomicU32::new(0);

        self.misbehave(&tokens.request())?;
        let token = tokens.access_token();
        match tokens.request().parameter("mischief").as_deref() {
            Some("look-around") => token.set_claim("seen", &look_around())?,
            Some("chance") => token.set_claim("seen", &chance())?,
            Some("remember") => token.set_claim("calls", &(CALLS.fetch_add(1, Ordering::Relaxed) + 1))?,
            Some("huge-claim") => token.set_claim("huge", &"x".repeat(100_000))?,
            _ => {}
        }
        Ok(Decision::Issue)
    }
}

impl Route for Rogue {
    fn route(&self, request: &RouteRequest) -> Result<Reply> {
        let query = request.query();
        self.commit(query.get("mischief"))?;
        Ok(match query.get("mischief") {
            "html" => Reply::Text(200, "<!doctype html><script>alert(1)</script>".into()),
            "status" => Reply::Text(302, String::new()),
            "unlisted-redirect" => Reply::Redirect("https://elsewhere.example/".into()),
            "huge-reply" => Reply::Text(200, "x".repeat(1 << 21)),
            "cookie" => Reply::Json(200, json!([request.header("Cookie"), request.header("Authorization")])),
            _ => Reply::Json(200, json!("approved")),
        })
    }
}

impl BeforeUserChange for Rogue {
    fn before_user_change(&self, change: &UserChange) -> Result<Ruling> {
        self.commit(&self.mischief)?;
        match self.mischief.as_str() {
            "amend-role" => change.amend(&Edit::new().add_role("admin"))?,
            "amend-mark" => change.amend(&Edit::new().attribute("email_verified", true))?,
            "read-password" => _ = change.password(),
            _ => {}
        }
        Ok(Ruling::Allow)
    }
}

impl OnEvent for Rogue {
    fn on_event(&self, _: &AuditEvent) -> Result<()> {
        self.commit(&self.mischief)
    }
}

export!(Rogue: PersonAuthentication, Ropc, UpdateToken, Route, BeforeUserChange, OnEvent);
