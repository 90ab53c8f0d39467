//! The command line's grammar, without its prose.

use clap::{Arg, ArgAction, Command};

use super::{Facts, releases};

/// Each way to write it, so that a name may live on as an alias.
fn spellings(argument: &Arg) -> Vec<String> {
    if let Some(index) = argument.get_index() {
        return vec![format!("<{index}:{}>", argument.get_id())];
    }
    let longs = argument.get_long().into_iter().chain(argument.get_all_aliases().unwrap_or_default());
    longs.map(|long| format!("--{long}")).collect()
}

fn list_argument(facts: &mut Facts, at: &str, argument: &Arg) {
    let values = argument.get_num_args().unwrap();
    facts.add(at);
    if values.min_values() == 0 {
        facts.add(format!("{at} needs no value"));
    }
    for short in argument.get_short().into_iter().chain(argument.get_all_short_aliases().unwrap_or_default())
    {
        facts.add(format!("{at} is also -{short}"));
    }
    if let Some(variable) = argument.get_env() {
        facts.add(format!("{at} is also ${}", variable.display()));
    }
    if !values.takes_values() {
        return;
    }
    facts.add(format!("{at} takes a value"));
    if matches!(argument.get_action(), ArgAction::Append) {
        facts.add(format!("{at} can be repeated"));
    }
    for default in argument.get_default_values() {
        facts.add(format!("{at} defaults to {default:?}"));
    }
    for value in argument.get_possible_values() {
        value.get_name_and_aliases().for_each(|name| facts.add(format!("{at} can be {name}")));
    }
}

fn list(facts: &mut Facts, at: &str, command: &Command) {
    facts.add(at);
    if command.is_subcommand_required_set() {
        facts.demand(at, "a subcommand");
    }
    for group in command.get_groups().filter(|group| group.is_required_set()) {
        facts.demand(at, format_args!("one of {}", group.get_id()));
    }
    // Those are only there to be refused in plain words.
    let is_offered = |argument: &&Arg| !argument.is_hide_set() || argument.get_help().is_some();
    for argument in command.get_arguments().filter(is_offered) {
        let names = spellings(argument);
        names.iter().for_each(|name| list_argument(facts, &format!("{at} {name}"), argument));
        if argument.is_required_set() {
            facts.demand(at, names.first().map_or(argument.get_id().as_str(), String::as_str));
        }
    }
    for inner in command.get_subcommands().filter(|inner| inner.get_name() != "help") {
        for name in inner.get_all_aliases().chain([inner.get_name()]) {
            list(facts, &format!("{at} {name}"), inner);
        }
    }
}

#[test]
fn every_command_keeps_its_arguments_and_demands_no_more() {
    let (mut facts, mut grammar) = (Facts::default(), portico::cli::grammar());
    grammar.build();
    list(&mut facts, "portico", &grammar);
    releases().iter().for_each(|release| release.is_kept_by("commands", &facts));
}
