//! `portico user import` and `portico user export`.

use std::io::{self, BufWriter, IsTerminal};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use clap::Args;
use http::{Method, StatusCode};
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::{Map, Value, json};
use tempfile::NamedTempFile;

use crate::admin::Error;
use crate::admin::users::{self, UserImport};
use crate::base::files::{folder_of, read_limited};
use crate::base::text::{decode, decode_as, one_line};
use crate::cli::Target;
use crate::cli::api::{ApiError, Place, fetch};
use crate::cli::output::{say, text};
use crate::monitoring::audit::Author;
use crate::users::export::Order;
use crate::users::formats::{self, Format, Parsed};
use crate::users::import::{Progress, RowError, Summary};

const MAX_FILE_MIB: u64 = 256;
const EXPORT_PAGE: usize = 1000;

#[derive(Args)]
pub struct Import {
    file: PathBuf,
    /// Change users who exist, in the fields that the file gives
    #[arg(long)]
    update: bool,
    /// Check every row, and store nothing
    #[arg(long)]
    dry_run: bool,
    /// The code page of a file that is not Unicode, such as windows-1252
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
}

impl Import {
    pub async fn run(self, target: &Target) -> anyhow::Result<()> {
        let name = self.file.display();
        let Parsed { rows, mut errors, notes, .. } = formats::read(&self.read()?);
        // Rows that could not be read must not hide what is wrong with the others.
        let import = UserImport { rows, update: self.update, dry_run: self.dry_run || !errors.is_empty() };
        let outcome =
            if import.rows.is_empty() { Ok(Summary::default()) } else { send(target, import).await? };
        let summary = outcome.unwrap_or_else(|more| {
            errors.extend(more);
            Summary::default()
        });
        if !errors.is_empty() {
            errors.sort_by_key(|error| error.line);
            if target.json {
                say(format!("{:#}", json!({"errors": errors})))?;
            }
            let lines =
                errors.iter().map(|error| format!("{name}:{}: {}\n", error.line, one_line(&error.message)));
            bail!("{}nothing was imported", lines.collect::<String>());
        }
        for (note, count) in &notes {
            eprintln!(
                "note: {}{}",
                one_line(note),
                if *count > 1 { format!(" ({count} times)") } else { String::new() }
            );
        }
        let Summary { added, updated } = summary;
        let sentence = match self.dry_run {
            true => format!("This would add {added} and update {updated} users."),
            false => format!("Added {added} and updated {updated} users."),
        };
        target.print_done(&json!(summary), sentence)
    }

    fn read(&self) -> anyhow::Result<String> {
        let name = self.file.display();
        let bytes = read_limited(&self.file, MAX_FILE_MIB).with_context(|| format!("cannot read {name}"))?;
        match &self.encoding {
            Some(label) => decode_as(&bytes, label).map_err(|problem| anyhow!("{name}: {problem}")),
            None => decode(&bytes).map_err(|problem| {
                let or_else = if problem.ends_with("UTF-8") {
                    ", or name its code page, as in --encoding windows-1252"
                } else {
                    ""
                };
                anyhow!("{name}: {problem}{or_else}")
            }),
        }
    }
}

async fn send(target: &Target, import: UserImport) -> anyhow::Result<Result<Summary, Vec<RowError>>> {
    let total = import.rows.len();
    match target.place().await? {
        Place::Store(services) => {
            let (progress, author, clients) =
                (Progress::default(), Author::internal("local"), target.config()?.client_ids());
            match showing_progress(
                total,
                users::import(&services, &clients, &author, import, &progress),
                async || progress.done(),
            )
            .await
            {
                Err(Error::Rows(rows)) => Ok(Err(rows)),
                other => Ok(Ok(other?)),
            }
        }
        Place::Server(api) => {
            let done = async || {
                api.get(&["user-import"], &[])
                    .await
                    .ok()
                    .and_then(|progress| text(&progress, "/done").parse().ok())
                    .unwrap_or(0)
            };
            match showing_progress(
                total,
                fetch(api.request(Method::POST, &["user-import"], &[]).json(&import)),
                done,
            )
            .await
            {
                Ok(summary) => Ok(Ok(serde_json::from_value(summary)?)),
                Err(error) => match error.downcast::<ApiError>()? {
                    ApiError::Refused(_, failure) if !failure.rows.is_empty() => Ok(Err(failure.rows)),
                    other => Err(other.into()),
                },
            }
        }
    }
}

/// A bar on a terminal, and elsewhere a line every two seconds.
async fn showing_progress<T>(
    total: usize,
    work: impl Future<Output = T>,
    done: impl AsyncFn() -> usize,
) -> T {
    let style = ProgressStyle::with_template("Importing {wide_bar} {human_pos} of {human_len} users")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = ProgressBar::new(total as u64).with_style(style);
    let mut work = std::pin::pin!(work);
    let pause = Duration::from_millis(if io::stderr().is_terminal() { 200 } else { 2000 });
    loop {
        if let Ok(result) = tokio::time::timeout(pause, &mut work).await {
            bar.finish_and_clear();
            return result;
        }
        bar.set_position(done().await.min(total) as u64);
        if bar.is_hidden() {
            eprintln!("Importing: {} of {total} users", bar.position());
        }
    }
}

#[derive(Args)]
pub struct Export {
    /// Where to write them; standard output by default
    file: Option<PathBuf>,
    /// By default the file's extension, else json
    #[arg(long)]
    format: Option<Format>,
}

fn format_of(path: &Path) -> Option<Format> {
    match path.extension()?.to_str()?.to_lowercase().as_str() {
        "csv" => Some(Format::Csv),
        "jsonl" | "ndjson" => Some(Format::Jsonl),
        _ => None,
    }
}

async fn all_users(place: &Place, order: Order) -> anyhow::Result<Vec<Map<String, Value>>> {
    let (field, option) = match order {
        Order::Username => ("username", None),
        Order::Id => ("id", Some(("order", "id"))),
    };
    let (mut exported, limit) = (Vec::<Map<_, _>>::new(), EXPORT_PAGE.to_string());
    loop {
        let after = exported.last().and_then(|user| user.get(field)?.as_str());
        let page = match place {
            Place::Store(services) => {
                users::export(services, &Author::internal("local"), order, after, EXPORT_PAGE).await?
            }
            Place::Server(api) => {
                let query =
                    [("after", after.unwrap_or_default()), ("limit", &limit)].into_iter().chain(option);
                serde_json::from_value(api.post(&["user-export"], &query.collect::<Vec<_>>()).await?)?
            }
        };
        if page.is_empty() {
            return Ok(exported);
        }
        exported.extend(page);
    }
}

impl Export {
    pub async fn run(self, target: &Target) -> anyhow::Result<()> {
        let format = self.format.or(self.file.as_deref().and_then(format_of)).unwrap_or(Format::Json);
        let file = self.file.filter(|path| path != Path::new("-"));
        file.iter().try_for_each(|path| target.check_output(path))?;
        let place = target.existing_place().await?;
        let mut exported = match all_users(&place, Order::Id).await {
            // An earlier release knows only one order.
            Err(error)
                if matches!(
                    error.downcast_ref(),
                    Some(ApiError::Refused(StatusCode::UNPROCESSABLE_ENTITY, _))
                ) =>
            {
                all_users(&place, Order::Username).await?
            }
            other => other?,
        };
        exported.sort_by_cached_key(|user| user.get("username").and_then(Value::as_str).map(str::to_owned));
        let count = exported.len();
        let Some(path) = &file else {
            return Ok(formats::write(format, exported, BufWriter::new(io::stdout()))?);
        };
        let write = || {
            let partial = NamedTempFile::new_in(folder_of(path))?;
            formats::write(format, exported, BufWriter::new(partial.as_file()))?;
            partial.as_file().sync_all()?;
            partial.persist(path).map_err(io::Error::from)
        };
        write().with_context(|| format!("cannot write {}", path.display()))?;
        let sentence = format!(
            "Wrote {count} users to {}. It holds their hashes and second factors; keep it safe.",
            path.display()
        );
        target.print_done(&json!({"exported": count}), sentence)
    }
}
