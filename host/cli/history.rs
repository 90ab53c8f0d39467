//! What has happened: `portico login` and `portico audit`.

use clap::Subcommand;
use serde_json::Value;

use super::Target;
use super::output::{Column, fields, items, text};
use super::paging::Paging;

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
