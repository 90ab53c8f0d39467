//! nginx in front of servers.

use std::process::{Command, Stdio};

use super::{Process, Setup, listening};

/// `http` is the inside of that block, with a server that listens on `port`.
pub async fn nginx(setup: &Setup, port: u16, http: &str) -> Process {
    let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path {kind};"))
        .concat();
    let config = format!(
        "daemon off; master_process off; pid nginx.pid; error_log nginx.log; events {{}}
         http {{ access_log off; {temporary} {http} }}"
    );
    std::fs::write(setup.path("nginx.conf"), config).unwrap();
    let mut command = Command::new("nginx");
    listening(
        command.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(setup.path("")).stdin(Stdio::null()),
        port,
    )
    .await
}
