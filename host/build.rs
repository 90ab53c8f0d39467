//! Tells the crate where its components are: in the checkout, unless `PORTICO_COMPONENTS` names a
//! folder of fresh builds with the same layout, as `scripts/test` does.

fn main() -> Result<(), std::env::VarError> {
    println!("cargo::rerun-if-env-changed=PORTICO_COMPONENTS");
    let root = std::env::var("PORTICO_COMPONENTS").or_else(|_| std::env::var("CARGO_MANIFEST_DIR"))?;
    println!("cargo::rustc-env=PORTICO_COMPONENTS={root}");
    Ok(())
}
