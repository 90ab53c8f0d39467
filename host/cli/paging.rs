//! The options of a command that lists many entries.

use clap::Args;

use super::Target;
use super::output::{Column, items, text};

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
