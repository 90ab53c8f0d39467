//! `portico session`, `key`, `login`, `audit` and `console`.

use clap::{Args, Subcommand};
use serde_json::Value;

use super::Target;
use super::api::flag;
use super::output::{Column, fields, items, text};

#[derive(Args)]
pub struct Paging {
    /// How many to list, up to 1000
    #[arg(long, default_value = "50")]
    limit: String,
    /// Go on after this entry of an earlier list
    #[arg(long, value_name = "ENTRY", default_value = "", hide_default_value = true)]
    after: String,
}

impl Paging {
    /// Prints one page, and says how to get the next. `cursor` points at what `--after` takes.
    pub async fn print(
        &self,
        target: &Target,
        list: &str,
        filter: &[(&str, &str)],
        cursor: &str,
        columns: &[Column],
    ) -> anyhow::Result<()> {
        let query = [&[("limit", self.limit.as_str()), ("after", &self.after)], filter].concat();
        let page = target.api().await?.get(&[list], &query).await?;
        target.print_table(&page, columns)?;
        if let Some(last) =
            items(&page).last().filter(|_| !target.json && self.limit.parse() == Ok(items(&page).len()))
        {
            eprintln!("There may be more; go on with --after {}", text(last, cursor));
        }
        Ok(())
    }
}

#[derive(Subcommand)]
pub enum SessionCommand {
    /// List a user's sessions
    List { username: String },
    /// End one session, and the tokens that depend on it
    End { id: String },
}

impl SessionCommand {
    pub async fn run(self, target: &Target) -> anyhow::Result<()> {
        const COLUMNS: &[Column] = &[
            ("Id", "/id"),
            ("Began (UTC)", "/created_at"),
            ("Ends (UTC)", "/expires_at"),
            ("Clients", "/clients"),
            ("Steps", "/steps"),
        ];
        let api = target.api().await?;
        match self {
            Self::List { username } => {
                target.print_table(&api.get(&["users", &username, "sessions"], &[]).await?, COLUMNS)
            }
            Self::End { id } => {
                target.print_done(&api.delete(&["sessions", &id]).await?, "The session has ended.")
            }
        }
    }
}

#[derive(Subcommand)]
pub enum KeyCommand {
    /// List the signing keys
    List,
    /// Have the next keys take over. The old ones stay published until their tokens have expired
    Rotate {
        /// Replace every key at once. All tokens that they signed stop working
        #[arg(long)]
        leaked: bool,
    },
}

impl KeyCommand {
    pub async fn run(self, target: &Target) -> anyhow::Result<()> {
        const COLUMNS: &[Column] = &[
            ("Kid", "/kid"),
            ("Algorithm", "/algorithm"),
            ("State", "/state"),
            ("Signs from (UTC)", "/signs_from"),
            ("Published until (UTC)", "/published_until"),
        ];
        let api = target.api().await?;
        let keys = match self {
            Self::List => api.get(&["keys"], &[]).await?,
            Self::Rotate { leaked } => api.post(&["keys", "rotate"], &[("leaked", flag(leaked))]).await?,
        };
        target.print_table(&keys, COLUMNS)
    }
}

#[derive(Subcommand)]
pub enum LoginCommand {
    /// List recent logins, the newest first
    List(Paging),
    /// Show the path of a login, by its id or by the reference that the person saw
    Show { id: String },
}

const LOGIN: &[Column] = &[
    ("Id", "/id"),
    ("Began (UTC)", "/started_at"),
    ("Client", "/client"),
    ("Acr", "/acr"),
    ("Ending", "/ending"),
    ("User", "/user_id"),
];

impl LoginCommand {
    pub async fn run(self, target: &Target) -> anyhow::Result<()> {
        let api = target.api().await?;
        match self {
            Self::List(paging) => paging.print(target, "logins", &[], "/id", LOGIN).await,
            Self::Show { id } => target.print(&api.get(&["logins", &id], &[]).await?, |login| {
                let path: Vec<_> =
                    login.get("nodes").into_iter().flat_map(items).flat_map(node_lines).collect();
                format!("{}\n\n{}", fields(login, LOGIN), path.join("\n"))
            }),
        }
    }
}

fn node_lines(node: &Value) -> Vec<String> {
    let indent = "    ".repeat(text(node, "/depth").parse().unwrap_or(0));
    let [kind, plugin, event, outcome, took, detail] =
        ["/kind", "/plugin", "/event", "/outcome", "/microseconds", "/detail"]
            .map(|pointer| text(node, pointer));
    let head = match (plugin.is_empty(), event.is_empty()) {
        (true, _) => format!("{indent}{kind}: {outcome}"),
        (false, true) => format!("{indent}{plugin}: {outcome}"),
        (false, false) => {
            format!("{indent}{plugin}: {event} -> {outcome} ({took} µs, {})", text(node, "/digest"))
        }
    };
    let notes = node
        .get("log")
        .into_iter()
        .flat_map(items)
        .map(|line| text(line, "/text"))
        .chain(Some(detail).filter(|detail| !detail.is_empty()));
    std::iter::once(head).chain(notes.map(|note| format!("{indent}  | {note}"))).collect()
}

pub async fn audit(target: &Target, paging: &Paging) -> anyhow::Result<()> {
    const COLUMNS: &[Column] = &[
        ("Time (UTC)", "/at"),
        ("Event", "/kind"),
        ("Author", "/author"),
        ("Client", "/client"),
        ("Address", "/address"),
        ("User", "/user_id"),
        ("Detail", "/detail"),
    ];
    paging.print(target, "audit", &[], "/id", COLUMNS).await
}

pub async fn console(target: &Target) -> anyhow::Result<()> {
    let link = target.api().await?.post(&["console-links"], &[]).await?;
    if !target.json {
        eprintln!("Open this link within five minutes. It works once.");
    }
    target.print(&link, |link| text(link, "/url"))
}
