//! The `portico` binary.

fn main() -> std::process::ExitCode {
    portico::cli::main()
}
