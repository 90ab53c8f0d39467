//! `portico console`.

use super::Target;
use super::output::text;

pub async fn print_link(target: &Target) -> anyhow::Result<()> {
    let link = target.api().await?.post(&["console-links"], &[]).await?;
    if !target.json {
        eprintln!("Open this link within five minutes. It works once.");
    }
    target.print(&link, |link| text(link, "/url"))
}
