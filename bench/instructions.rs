//! Counts the server's instructions for each request, with Valgrind. Unlike a rate, the count does not
//! drift with the machine.

use std::process::Command;

use crate::servers;
use crate::support::faults::QUIET;
use crate::support::*;
use crate::work::{Work, Worker};

const WARM_UP: usize = 100;
const REQUESTS: usize = 1000;

pub async fn per_request() {
    let setup = servers::setup();
    let counts = setup.path("counts");
    let valgrind = format!(
        "valgrind --quiet --tool=callgrind --instr-atstart=no --callgrind-out-file={}",
        counts.display()
    );
    let portico =
        servers::start_under(setup, &format!("{QUIET}; exec {valgrind} \"$0\" serve --config \"$1\""), 1)
            .await;
    let control = |option: &str| {
        succeeds(Command::new("callgrind_control").args([option, &portico.process_id().to_string()]))
    };
    let mut worker = Worker::signed_in(portico.setup.port(), 0).await;
    control("--instr=on");
    println!("| Request | Instructions |\n| --- | ---: |");
    for (earlier, work) in Work::ALL.into_iter().enumerate() {
        for (requests, then) in [(WARM_UP, "--zero"), (REQUESTS, "--dump")] {
            for _ in 0..requests {
                worker.perform(work).await;
            }
            control(then);
        }
        let dump = std::fs::read_to_string(counts.with_extension((earlier + 1).to_string())).unwrap();
        let total: usize = dump.lines().find_map(|line| line.strip_prefix("totals: ")?.parse().ok()).unwrap();
        println!("| {} | {} |", work.name(), total / REQUESTS);
    }
}
